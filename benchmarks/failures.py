"""How long a takeover takes, and what a broker's absence costs, on generated traffic.

python -m benchmarks.failures [SECONDS_AWAY]
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from devtools.deployment import FLAGS, send
from devtools.forked import ForkedService, is_stopped
from devtools.kafka import Broker
from devtools.service import on, traffic
from devtools.waiting import wait_until
from restock.config import KafkaSettings


def footprint(service):
    process = Path(f"/proc/{service.process.pid}")
    resident = service.metric("restock_process_resident_memory_bytes")
    threads, files = (len(list((process / each).iterdir())) for each in ("task", "fd"))
    return f"{resident / 1e6:.0f} MB, {threads} threads, {files} files"


def seconds_until_ready(service):
    began = time.monotonic()
    wait_until(lambda: service.ready, "the service to be ready", timeout=300)
    return f"{time.monotonic() - began:.1f} s"


def takeovers(folder, topics):
    with ExitStack() as stack:
        leader = stack.enter_context(ForkedService(folder / "first", *FLAGS, *on(topics)))
        for hour, number in enumerate([signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP]):
            standby = ForkedService(folder / number.name, *FLAGS, *on(topics), ready=False)
            stack.enter_context(standby)
            send(topics, traffic(hours=1, after=hour))
            leader.settled(3600 * (hour + 1))
            standby.until(lambda now: now["role"] == "standby", "a standby")
            os.kill(leader.process.pid, number)
            print(f"Takeover after {number.name}: {seconds_until_ready(standby)}")
            leader = standby


def absence(folder, broker, topics, seconds):
    """The broker is killed while a transaction is open."""
    trap = "restock.producers.transactions.TransactionalWriter.mark", 2, False, signal.SIGSTOP
    with ForkedService(folder / "alone", *FLAGS, *on(topics), trap=trap) as service:
        send(topics, traffic(hours=3))
        wait_until(lambda: is_stopped(service.process), "a transaction")
        broker.process.kill()
        broker.process.wait()
        os.kill(service.process.pid, signal.SIGCONT)
        for third in range(4):
            time.sleep(seconds / 3 if third else 0)
            print(f"Away for {third * seconds / 3:.0f} s: {footprint(service)}")
        broker.start()
        print(f"Ready {seconds_until_ready(service)} after the broker's return")
        print(f"Counted {service.settled(10_800)['requests']:,} of 10,800 requests")


def main():
    with tempfile.TemporaryDirectory() as scratch, Broker(folder := Path(scratch)) as broker:
        takeovers(folder, KafkaSettings(bootstrap=broker.bootstrap, prefix="takeovers"))
        topics = KafkaSettings(bootstrap=broker.bootstrap, prefix="absence")
        absence(folder, broker, topics, float(sys.argv[1]) if sys.argv[1:] else 180)


if __name__ == "__main__":
    main()
