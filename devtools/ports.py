"""Loopback ports for the servers that tests start."""

import os
import random
import socket
from contextlib import suppress
from itertools import cycle


def _ports():
    """A port is free between being chosen and being bound, and while its server is stopped. So
    these lie below those of outgoing connections, and apart from those of other pytest workers."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    own = range(10_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return cycle(random.SystemRandom().sample(own, len(own)))


_PORTS = _ports()


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_PORTS))) as server:
            return server.getsockname()[1]


def listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
