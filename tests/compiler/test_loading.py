"""The product's own kernels."""

import re
import subprocess
import sys

import pytest

from stream_omslr.compiler import building

from ..helpers import cli

pytestmark = pytest.mark.slow

COMMANDS = [["backtest", "sample:wti"], ["replay", "sample:wti", "--penalty", "auto", "--json"]]
RUN = f"""
from stream_omslr.cli import main
for command in {COMMANDS}:
    main(command, standalone_mode=False)
"""


def python(code):
    return subprocess.run([sys.executable, "-c", f"import sys\n{code}"], capture_output=True, text=True, check=True)


def test_a_warm_start_imports_neither_numba_nor_a_kernel():
    building.build(building.kernel_modules()[0])
    result = python(f"{RUN}\nprint([name for name in sys.modules if 'numba' in name or '.kernels' in name])")
    assert result.stdout.splitlines()[-1] == "[]" and "Compiling" not in result.stderr


def test_ordinary_numba_gives_the_same_output():
    result = python(f"import llvmlite.binding\nllvmlite.binding.ObjectFileRef = None\n{RUN}")
    assert result.stdout == "".join(cli(*command).out for command in COMMANDS)
    assert result.stderr.count("ordinary numba") == 1


def test_the_sweep_compiles_to_vector_instructions():
    script = """
from llvmlite.binding import TargetMachine
from stream_omslr.compiler.kernels import emitting
TargetMachine.emit_object = lambda machine, module: print(machine.emit_assembly(module), file=sys.stderr)
sys.stdin = ["stream_omslr.engine.kernels.column"]
emitting.pickle.dump = lambda *_: None
emitting.serve()
"""
    code = python(script).stderr
    assert re.search(r"divpd|fdiv\S*\s.*2d|fdiv\.2d", code) and re.search(r"addpd|fadd\S*\s.*2d|fadd\.2d", code)
