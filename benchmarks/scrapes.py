"""How long /metrics takes while `restock run` works flat out.

python -m benchmarks.scrapes LOG [-c FILE]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from devtools.service import Service


def main(arguments):
    arguments = [Path(each).resolve() if Path(each).exists() else each for each in arguments]
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), *arguments) as service:
        began, scrapes_ms = time.monotonic(), []
        while not (status := service.status())["finished"]:
            scrapes_ms.append(1000 * service.http.get("/metrics").elapsed.total_seconds())
            time.sleep(0.2)
        seconds = time.monotonic() - began
        median, p99, worst = np.percentile(scrapes_ms, [50, 99, 100])
        print(f"{status['requests']:,} requests and {status['rounds']} rounds in {seconds:.0f} s")
        print(f"{len(service.samples()):,} series, {len(scrapes_ms)} scrapes")
        print(f"median {median:.0f} ms, 99th percentile {p99:.0f} ms, worst {worst:.0f} ms")


if __name__ == "__main__":
    main(sys.argv[1:])
