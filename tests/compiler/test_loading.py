"""The product's own kernels."""

import re
import subprocess
import sys
from typing import NamedTuple

import pytest

from stream_omslr.compiler import building, cache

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


def build_all():
    for module in building.kernel_modules():
        building.build(module)


def test_a_warm_start_imports_neither_numba_nor_a_kernel():
    build_all()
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
emitting.undefined_symbols = lambda code: []
sys.stdin = ["stream_omslr.engine.kernels.column"]
emitting.pickle.dump = lambda *_: None
emitting.serve()
"""
    code = python(script).stderr
    assert re.search(r"divpd|fdiv\S*\s.*2d|fdiv\.2d", code) and re.search(r"addpd|fadd\S*\s.*2d|fadd\.2d", code)


@pytest.mark.parametrize(
    ("miss", "cause"),
    [
        ("find = llvm.address_of_symbol; llvm.address_of_symbol = lambda name: name != 'exp' and find(name)", "exp"),
        ("llvm.ExecutionEngine.get_function_address = lambda *_: 0", "no address"),
    ],
)
def test_what_the_linker_misses_is_noticed(miss, cause):
    """`Kernels` then falls back, as the test above shows."""
    build_all()
    script = f"""
import llvmlite.binding as llvm
from stream_omslr.compiler import building, loading
{miss}
try:
    for module in building.kernel_modules():
        loading._linked(module)
except LookupError as error:
    print(error)
"""
    assert cause in python(script).stdout


def test_the_fields_of_a_class_count_wherever_python_keeps_them():
    """From 3.14 on, annotations are not among a class's own variables."""

    def pair(kind):
        class Pair(NamedTuple):
            first: int
            second: kind

        return Pair

    assert cache._described(pair(int)) != cache._described(pair(float))
