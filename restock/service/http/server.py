"""The HTTP server, on a thread of its own so that it answers while a round is planned."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from restock.config import HttpSettings
from restock.config.addresses import join_address, split_address
from restock.errors import InputError
from restock.service.http.access import is_loopback


def listen(http: HttpSettings) -> socket.socket:
    host, port = split_address(http.listen)
    if http.token is None and not is_loopback(host):
        raise InputError(
            f"http.listen: others could reach {http.listen} and tune the fleet; "
            "set http.token (or RESTOCK_HTTP__TOKEN), or listen on 127.0.0.1"
        )
    listener = socket.socket(
        socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP
    )
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"fails: {error.strerror}"
        raise InputError(
            f"http.listen: {http.listen} {cause}; choose another with --set http.listen=HOST:PORT"
        ) from None
    return listener


def url_of(listener: socket.socket) -> str:
    return f"http://{join_address(*listener.getsockname()[:2])}"


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        server_header=False,
        limit_concurrency=256,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(2)
