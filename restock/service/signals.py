"""A loop on a thread of its own, so that a signal ends the program whatever the loop is doing."""

import gc
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait

_GRACE_SECONDS = 4


def stop_on_signals(stop: threading.Event) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())


def run_until_stopped(loop: Callable[[], None], stop: threading.Event) -> bool:
    """Whether the loop ended in time. A long step is not waited for: no state is lost with it."""
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            loop()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    # Kafka's client makes objects for each record. Unless those of the libraries are set aside,
    # the collector visits them all so often that reading takes half as long again.
    gc.freeze()
    threading.Thread(target=work, name="loop", daemon=True).start()
    while not (outcome.done() or stop.is_set()):
        wait([outcome], timeout=0.1)
    if not wait([outcome], timeout=_GRACE_SECONDS).done:
        return False
    outcome.result()
    return True
