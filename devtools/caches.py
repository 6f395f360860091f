"""Real nginx and Varnish caches on loopback, started from what `--print-config` prints."""

import http.client
import os
import re
import shutil
import signal
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import yaml

from devtools.kafka import Unavailable
from devtools.ports import free_port, listening
from restock.agent.caches import CACHES
from restock.agent.site import site_of
from restock.config import load_settings

HOST = "cdn.test"
_SEARCHED = f"{os.environ['PATH']}:/usr/sbin"


def program(kind):
    found = shutil.which({"varnish": "varnishd"}.get(kind, kind), path=_SEARCHED)
    if kind == "varnish" and not found:
        raise Unavailable("Varnish is not installed")
    modules = (
        Path(f"/usr/lib/nginx/modules/ngx_http_{m}_module.so") for m in ("lua", "cache_purge")
    )
    if kind == "nginx" and not (found and all(map(Path.exists, modules))):
        raise Unavailable("install nginx, libnginx-mod-http-lua and libnginx-mod-http-cache-purge")
    return found


def fetch(port, target, headers=None, method="GET", body=None, source="127.0.0.1", tls=False):
    """The response, with its `body` read."""
    connection = http.client.HTTPConnection("127.0.0.1", port, 60, (source, 0))
    if tls:
        trusting = ssl._create_unverified_context()
        connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=60, context=trusting)
    with closing(connection):
        connection.request(method, target, body, {"Host": HOST} | (headers or {}))
        response = connection.getresponse()
        response.body = response.read()
        return response


class Node:
    def __init__(self, kind, name, folder, settings, workers=1):
        self.kind, self.name, self.folder = kind, name, folder
        self.port, self.server, self.agent = free_port(), None, None
        ports = {"private_port": free_port(), "router_port": free_port()}
        agent = settings["agent"] | ports | {"listen": f"127.0.0.1:{self.port}"}
        folder.mkdir()
        self.file = folder / "restock.yaml"
        self.file.write_text(yaml.safe_dump(settings | {"agent": agent, "state_dir": str(folder)}))
        self.settings = load_settings(self.file)
        self.site = site_of(self.settings, name)
        self.cache = CACHES[kind](self.site)
        self.config = folder / "cache.conf"
        # With one worker, nginx has stored a response before it takes the next request.
        self.config.write_text(
            self.cache.config(True).replace("processes auto", f"processes {workers}")
        )
        self.more_flags = []
        self.whole = True
        """Whether Varnish starts with the flags of the complete configuration."""
        self.flags = ["--cache", kind, "--node", name, "-c", str(self.file)]

    def get(self, target, headers=None, **options):
        return fetch(self.port, target, headers, **options)

    def start(self):
        command = [program(self.kind), "-c", self.config, "-g", "daemon off;", "-e", "stderr"]
        if self.kind == "varnish":
            flags = re.search(r"# varnishd (.*) FILE", self.cache.config(self.whole))[1].split()
            command = [command[0], "-F", "-T", "127.0.0.1:0", "-p", "thread_pool_min=20", *flags]
            command += [self.config, *self.more_flags]
        self.server = self._spawn(command, "server.log")

    def wait(self):
        deadline = time.monotonic() + 120
        while self.server.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionError):
                self.get("/")  # answered once a worker runs
                return
            time.sleep(0.02)
        raise RuntimeError(f"{self.kind} did not start: {self.log('server.log')}")

    def signal(self, number):
        os.killpg(self.server.pid, number)

    def stop(self):
        _kill(self.server)
        self.server = None
        while listening(self.port):
            time.sleep(0.02)

    def restart_empty(self):
        self.stop()
        shutil.rmtree(self.site.folder / "cache", ignore_errors=True)
        self.start()
        self.wait()

    def start_agent(self):
        command = [sys.executable, "-m", "restock", "agent", *self.flags]
        self.agent = self._spawn(command, "agent.log")

    def kill_agent(self):
        _kill(self.agent)
        self.agent = None

    def log(self, name="agent.log"):
        return (self.folder / name).read_text()

    def _spawn(self, command, log):
        with (self.folder / log).open("w") as file:
            return subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)


def _kill(process):
    """With the workers that it started, which share its process group."""
    if process is not None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Caches:
    """A cache for each node in `settings`, which gets their addresses and the origin's."""

    def __init__(self, kind, origin, settings, workers=1):
        program(kind)
        self.folder = Path(tempfile.mkdtemp(prefix="restock-"))
        self.folder.chmod(0o755)  # started by root, the servers' workers are another user
        nodes = {
            name: node | {"address": f"127.0.0.1:{free_port()}"}
            for name, node in settings["fleet"]["nodes"].items()
        }
        settings = settings | {
            "fleet": settings["fleet"] | {"nodes": nodes},
            "agent": settings.get("agent", {}) | {"origin": origin.url},
        }
        self.nodes = [
            Node(kind, name, self.folder / str(number), settings, workers)
            for number, name in enumerate(nodes)
        ]

    def __enter__(self):
        try:
            for node in self.nodes:
                node.start()
            for node in self.nodes:
                node.wait()
        except BaseException:
            self.__exit__()
            raise
        return self.nodes

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill_agent()
            node.cache.close()
            node.stop()
            shutil.rmtree(node.site.markers.resolve(), ignore_errors=True)
        shutil.rmtree(self.folder, ignore_errors=True)
