"""Stopping on a signal. The loop has a thread of its own, so a signal is heard at any time."""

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
    """Run the loop until `stop` is set, and return whether it then ended in time.

    A long step is not waited for, since no state is lost with it.
    """
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            loop()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    # Kafka's client creates objects for each record, so the garbage collector runs often. Unless
    # the libraries' long-lived objects are set aside, reading takes half as long again.
    gc.freeze()
    threading.Thread(target=work, name="loop", daemon=True).start()
    while not (outcome.done() or stop.is_set()):
        wait([outcome], timeout=0.1)
    if not wait([outcome], timeout=_GRACE_SECONDS).done:
        return False
    outcome.result()
    return True
