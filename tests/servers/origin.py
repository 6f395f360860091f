"""An origin on loopback that makes each body from its URL, and records what it is asked."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl


class Asked(NamedTuple):
    method: str
    target: str
    headers: dict[str, str]
    sent: int


def body_of(target, edition=""):
    size = int(dict(parse_qsl(target.partition("?")[2])).get("size", 100))
    return hashlib.shake_128(f"{edition}{target}".encode("latin-1")).digest(size)


class _Handler(BaseHTTPRequestHandler):
    """The query's `size` is the body's, and a capitalised parameter becomes a header."""

    protocol_version = "HTTP/1.1"
    wbufsize = 2**16
    disable_nagle_algorithm = True

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        target = self.requestline.split()[1]
        query = parse_qsl(target.partition("?")[2])
        headers = {"Cache-Control": "max-age=86400"} | {k: v for k, v in query if k.istitle()}
        personal = (self.headers.get(name, "") for name in ("X-Flavour", "Authorization", "Cookie"))
        body = body_of(target, self.server.edition + "".join(personal))
        self.server.asked.append(Asked(self.command, target, dict(self.headers), len(body)))
        self.send_response(200)
        for name, value in (
            headers | {"Content-Length": len(body), "Accept-Ranges": "bytes"}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_POST = do_GET

    def log_message(self, *_):
        pass


class Origin(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.asked = []
        self.edition = ""
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def count(self, target):
        return sum(asked.target == target for asked in self.asked)

    def handle_error(self, *_):
        """Caches drop their idle connections."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
