"""`python -m benchmarks.simulation SEED` repeats one seed, and `FIRST STOP` tries a range."""

import sys

from . import run, simulate

numbers = list(map(int, sys.argv[1:]))
print(dict(simulate(*numbers) if len(numbers) == 1 else run(range(*numbers))))
