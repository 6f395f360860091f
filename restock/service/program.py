"""`restock run`: the parts put together, until a signal stops them."""

import os
import signal
import sys
import threading
from concurrent.futures import Future, wait

from restock.config import Settings
from restock.logs import Log
from restock.service import journal, server
from restock.service.api import create_app
from restock.service.census import Census
from restock.service.kafka_link import KafkaLink
from restock.service.link import Link
from restock.service.log_link import LogLink
from restock.service.loop import Loop
from restock.service.traffic import Traffic
from restock.service.tuning import Tuning

_GRACE_SECONDS = 4


def run(
    settings: Settings,
    log: Log | None = None,
    speed: float = 0,
    *,
    caption: str | None = None,
    remember: bool = True,
    json_logs: bool = False,
) -> None:
    """Serve until SIGTERM or Ctrl-C, on the log at this speed (0: flat out) or else on Kafka.

    `caption` names the log on the dashboard. Without `remember`, tuning ends with the run.
    """
    journal.start(json_logs)
    sys.setswitchinterval(0.001)  # a scrape waits this long for the loop at each of its steps
    with server.listen(settings.http) as listener:
        tuning = Tuning(settings.policy, settings.state_dir / "tuning.json" if remember else None)
        traffic = Traffic()
        census = Census(settings.fleet, log)
        link: Link
        if log is None:
            link = KafkaLink(settings, census, traffic)
        else:
            link = LogLink(log, speed, caption, census, traffic)
        loop = Loop(settings, link, census, traffic, tuning)
        with server.serving(create_app(loop, settings.http.token), listener):
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda *_: loop.stop.set())
            url = server.url_of(listener)
            journal.info("listening", url=url, source=link.status().source)
            if not json_logs:
                print(f"The dashboard is at {url}/ (Ctrl-C stops it)", flush=True)
            ended = _run_until_stopped(loop)
    journal.info("stopped", requests=link.status().requests)
    if not ended:
        os._exit(0)  # an ordinary exit would tear the interpreter down under that thread


def _run_until_stopped(loop: Loop) -> bool:
    """Whether the loop ended in time. A long round is not waited for: no state is lost with it."""
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            loop.run()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="loop", daemon=True).start()
    while not (outcome.done() or loop.stop.is_set()):
        wait([outcome], timeout=0.1)
    if not wait([outcome], timeout=_GRACE_SECONDS).done:
        return False
    outcome.result()
    return True
