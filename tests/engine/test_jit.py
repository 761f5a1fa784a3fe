import os
import subprocess
import sys

from stream_omslr import segment

from ..helpers import walk

OTHER_NUMBA = """
import numpy
from stream_omslr import segment
from stream_omslr.engine import jit

def gone(*_):
    raise AttributeError

jit._watch_helpers = jit._entry_point = gone
jit._OPTIONS = {"error_model": "numpy"}
print(segment(1000 + numpy.random.default_rng(0).normal(size=900).cumsum(), 6).segments)
"""


def test_without_numbas_internals_the_answer_is_the_same(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", OTHER_NUMBA], env=env, capture_output=True, text=True)
    assert result.stdout == f"{segment(walk(900), 6).segments}\n"
    assert result.stderr.count("ordinary cache") == result.stderr.count("ordinary dispatch") == 1
    assert list(tmp_path.rglob("*.nbc"))
