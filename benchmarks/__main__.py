"""python -m benchmarks [NAME ...]: every figure in the docs. Targets are ratios within one run."""

import importlib
import sys

from .common import machine

NAMES = [
    "start",
    "engine",
    "whole",
    "broken",
    "curves",
    "releases",
    "cores",
    "alerts",
    "swings",
    "line",
    "conditions",
    "path",
    "trading",
    "example_bots",
    "endless",
    "files",
    "live",
    "warm_start",
    "soak",
    "simulation",
    "watchlist",
    "dashboard",
    "scaling",
    "capacity",
    "group",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    print(machine())
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
