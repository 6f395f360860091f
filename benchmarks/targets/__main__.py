"""Each target beside its peer, in one run: python -m benchmarks.targets [WORK...]

`make bench` installs the peers first. The output is Markdown.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.targets.consuming import batched, single
from benchmarks.targets.reacting import reaction
from benchmarks.targets.replaying import replay
from benchmarks.targets.rounds import rounds
from benchmarks.targets.starting import start

WORK = {work.__name__: work for work in (start, replay, rounds, single, batched, reaction)}

if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in WORK]:
        sys.exit(f"There is no {unknown[0]!r}; choose from {', '.join(WORK)}.")
    print("| Work | restock | Beside | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or WORK:
        with tempfile.TemporaryDirectory() as folder:
            for *cells, met in WORK[name](Path(folder)):
                print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
