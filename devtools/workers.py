"""`restock count` as a real process, which can be made to fail at a chosen point."""

import os
import re
import subprocess
import sys

import httpx
from prometheus_client.parser import text_string_to_metric_families

from devtools.waiting import wait_until

# The shortest session that a broker allows, and transactions that time out soon after it.
_PROGRAM = """
import itertools, os, signal, sys, threading
from kafka import KafkaProducer
from restock.cli import main
from restock.consumers import group
from restock.service.worker import worker

group.SESSION_MS, worker.TRANSACTION_MS = 6000, 10_000
if fault := os.environ["FAULT"]:
    name, method, nth = fault.split()
    real, write, calls = getattr(KafkaProducer, method), worker.Worker._write, itertools.count(1)

    def note(self, *arguments):
        KafkaProducer.has_events = self._events["requests"] > 0
        write(self, *arguments)

    def fail(self, *arguments):
        if self.has_events and next(calls) == int(nth):
            print("failing", file=sys.stderr, flush=True)
            signal.pthread_kill(threading.get_ident(), getattr(signal, name))
        return real(self, *arguments)

    worker.Worker._write = note
    setattr(KafkaProducer, method, fail)
main()
"""


class CountWorker:
    """`fault` names a signal, a method of KafkaProducer and a number N. It gets the signal just
    before the method is called, in its Nth transaction that holds requests."""

    def __init__(self, log, *arguments, fault=""):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, "count", *arguments],
                stderr=file,
                env=os.environ | {"FAULT": fault, "RESTOCK_COUNT__LISTEN": "127.0.0.1:0"},
            )

    @property
    def log(self):
        return self._log.read_text()

    def says(self, pattern):
        return wait_until(lambda: re.search(pattern, self.log), f"{pattern} in {self._log}", 120)

    def metric(self, name, **labels):
        text = httpx.get(self.says(r"http://[\d.:]+/metrics")[0], trust_env=False, timeout=60).text
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
