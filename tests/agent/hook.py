"""A hook as an operator would write one, from the docs alone. Its cache happens to be nginx."""

import http.client
import json
import os
import shutil
import sys
from hashlib import sha256
from pathlib import Path


def ask(method, action, key):
    host, slash, path = key.partition("/")
    connection = http.client.HTTPConnection("127.0.0.1", FACTS["port"])
    connection.request(method, slash + path, headers={"Host": host, "X-Restock-Do": action})
    response = connection.getresponse()
    response.read()
    return response


def mark(folder, name):
    if not isinstance(name, int):
        name = int.from_bytes(sha256(name.encode()).digest()[-4:], "little")
    Path("routes-1", folder).mkdir(parents=True, exist_ok=True)
    Path("routes-1", folder, str(name)).touch()


FACTS = json.loads(Path("facts.json").read_text())
action, keys = sys.argv[1], json.load(sys.stdin)["keys"]
if action == "route":
    routes = json.loads(Path(FACTS["routes"]).read_text())
    shutil.rmtree("routes-1", ignore_errors=True)
    for key, peers in routes["holders"].items():
        for peer in peers:
            mark(f"holder-{FACTS['peers'][peer]['tag']}", key)
    for slot, peer in routes["owners"].items():
        mark(f"owner-{FACTS['peers'][peer]['tag']}", int(slot))
    for kind in ("spread", "direct"):
        for key in routes[kind]:
            mark(kind, key)
elif action == "held":
    found = {key: ask("HEAD", "probe", key) for key in keys}
    sizes = {k: int(r.headers["Content-Length"]) for k, r in found.items() if r.status == 200}
    print(json.dumps(sizes))
else:
    for key in keys:
        ask("GET", "fill" if action == "fill" else "evict", key)
    for folder, _, names in os.walk("cache") if action == "purge" else ():
        for file in (Path(folder, name) for name in names):
            if any(f"\nKEY: {key}\n".encode() in file.read_bytes() for key in keys):
                file.unlink()
