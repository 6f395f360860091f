"""Requests a second of CPU time in the loss network, drawing the requests included.

python -m benchmarks.loss_network
"""

from time import process_time

from restock.controller.placement import PLACEMENTS
from restock.papers.leconte.system import SmallServers
from restock.simulator.loss_network import Rule

DURATION = 2000
SCHEMES = {"fixed": (None, False), "lrl": (Rule.LRL, False), "lrl-virtual": (Rule.LRL, True)}

if __name__ == "__main__":
    system = SmallServers.zipf(0.8)
    placed = PLACEMENTS["proportional"](system.problem(0))
    system.run(placed, 20, 0)  # compiles the kernels
    for name, scheme in SCHEMES.items():
        start = process_time()
        system.run(placed, DURATION, 0, *scheme)
        print(f"{name}: {system.load.sum() * DURATION / (process_time() - start):,.0f}")
