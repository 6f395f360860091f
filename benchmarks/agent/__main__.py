import sys

from benchmarks.agent.following import main

main(*sys.argv[1:])
