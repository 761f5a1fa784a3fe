"""The cache, on a copy of the compiler with kernels so small that they compile in a moment."""

import os
import shutil
import subprocess
import sys

import pytest

from ..helpers import ROOT

pytestmark = pytest.mark.slow

FILES = {
    "toy/sizes.py": "FACTOR = 3\n",
    "toy/deep/kernels/helper.py": '''
from ....compiler.kernels.decorators import inlined
from ...sizes import FACTOR

@inlined
def scaled(value):
    """Says nothing."""
    return FACTOR * value
''',
    "toy/kernels/first.py": """
from ...compiler.kernels.decorators import kernel
from ...compiler.kernels.simd import any_lane, load
from ...compiler.records import Floats
from ..deep.kernels.helper import scaled

@kernel()
def pick(values: Floats, at: int) -> float:
    return scaled(values[at])

@kernel(nogil=True)
def any_negative(values: Floats, at: int) -> bool:
    return any_lane(load(values, at, 4) < 0.0)
""",
    "toy/kernels/second.py": """
from ...compiler.kernels.decorators import kernel
from ...compiler.records import Floats
from .first import pick

@kernel()
def plus_one(values: Floats, at: int) -> float:
    return pick(values, at) + 1.0
""",
}
START = """
import sys, numpy
from stream_omslr.compiler.loading import Kernels
first, second, values = Kernels("toy.kernels.first"), Kernels("toy.kernels.second"), numpy.arange(6.0)
"""
USE = "print(second.plus_one(values, 2), 'numba' in sys.modules)"


class Toy:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "stream_omslr"

    def start(self, code=USE, **env):
        environment = os.environ | {"NUMBA_CACHE_DIR": "", "OMSLR_CHECKED": "", "PYTHONDONTWRITEBYTECODE": "1"} | env
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", START + code], cwd=self.folder, env=environment, **pipes)

    def run(self, code=USE, **env):
        """What it printed, and whether it compiled."""
        out, self.said = self.start(code, **env).communicate()
        return out.strip(), "Compiling" in self.said

    def edit(self, name, old, new):
        text = (self.package / name).read_text()
        assert old in text
        (self.package / name).write_text(text.replace(old, new))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("toy"))
    shutil.copytree(ROOT / "stream_omslr/compiler", toy.package / "compiler", ignore=lambda *_: ["__pycache__"])
    for module in "errors.py", "saving.py":
        shutil.copy(ROOT / "stream_omslr" / module, toy.package)
    for name, text in (FILES | {"__init__.py": ""}).items():
        (toy.package / name).parent.mkdir(parents=True, exist_ok=True)
        (toy.package / name).write_text(text)
    assert toy.run() == ("7.0 False", True) and "takes about" in toy.said
    return toy


@pytest.fixture
def toy(warm, tmp_path):
    shutil.copytree(warm.package, tmp_path / "stream_omslr")
    return Toy(tmp_path)


def test_words_and_unused_values_compile_nothing(toy):
    toy.edit("toy/deep/kernels/helper.py", '"""Says nothing."""', '"""Says\n    more."""  # And a comment.')
    toy.edit("toy/sizes.py", "FACTOR = 3", "OTHER = 1\nFACTOR = 2 + OTHER")
    assert toy.run() == ("7.0 False", False)


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("toy/deep/kernels/helper.py", "FACTOR * value", "FACTOR + value", "6.0 False"),
        ("toy/sizes.py", "3", "5", "11.0 False"),
        ("compiler/kernels/entry_points.py", "0x101", "0x001", "7.0 False"),
    ],
)
def test_whatever_the_code_depends_on_compiles_it_again(toy, name, old, new, answer):
    toy.edit(name, old, new)
    assert [toy.run(), toy.run()] == [(answer, True), (answer, False)]


def test_another_processor_or_numba_has_its_own_code(toy):
    assert toy.run(NUMBA_CPU_NAME="generic") == ("7.0 False", True) and toy.run() == ("7.0 False", False)
    (toy.folder / "numba").mkdir()
    for name in "__init__.py", "_version.py":
        (toy.folder / "numba" / name).write_text("")
    assert toy.run("from stream_omslr.compiler import cache; print(cache.read('stream_omslr.toy.kernels.first'))") == (
        "None",
        False,
    )


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-900] + bytes(100) + data[-800:]])
def test_damaged_files_are_made_again(toy, damage):
    for path in (toy.package / "__pycache__/kernels").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [("7.0 False", True), ("7.0 False", False)]


def test_processes_that_start_together_compile_once_into_the_chosen_folder(toy):
    processes = [toy.start(NUMBA_CACHE_DIR=str(toy.folder / "chosen")) for _ in range(3)]
    outs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert outs == ("7.0 False\n",) * 3 and "".join(errors).count("Compiling") == 1
    assert len(list(toy.folder.glob("chosen/*/toy.*"))) == 2


def test_with_no_folder_to_write_in_it_still_runs(toy):
    assert toy.run(NUMBA_CACHE_DIR=str(toy.package / "__init__.py")) == ("7.0 False", True)
    assert "set NUMBA_CACHE_DIR" in toy.said


def test_the_fallback_is_not_stale_after_an_edit(toy):
    toy.edit("compiler/kernels/emitting.py", "import JITCodeLibrary", "import Gone as JITCodeLibrary")
    assert toy.run()[0] == "7.0 True" and "ordinary numba" in toy.said and "Gone" in toy.said
    assert list(toy.package.rglob("*.nbc"))
    toy.edit("toy/sizes.py", "3", "5")
    assert toy.run()[0] == "11.0 True"


ATTEMPTS = """
for call in {}:
    try:
        print(call())
    except Exception as error:
        print(type(error).__name__)
"""


def test_the_door_refuses_what_the_kernel_would_misread(warm):
    wrong = "values[::2]", "values.astype(int)", "values.astype('>f8')", "values.reshape(2, 3)", "[1.0]"
    calls = [f"first.pick({array}, 0)" for array in (*wrong, "numpy.frombuffer(bytes(17), float, 2, 1)")]
    calls += ["first.pick(values)", "first.pick(values, 1.0)", "first.pick(values, 2**70)", "first.pick(values, -1)"]
    out, _ = warm.run(ATTEMPTS.format(", ".join(f"lambda: {call}" for call in calls)))
    assert out.split() == [*["TypeError"] * 8, "OverflowError", "15.0"]


def test_checked_mode_stops_at_an_arrays_end(toy):
    calls = "second.plus_one(values, 5)", "second.plus_one(values, 6)"
    calls += tuple(f"first.any_negative(values, {at})" for at in (2, 3, -1))
    out, _ = toy.run(ATTEMPTS.format(", ".join(f"lambda: {call}" for call in calls)), OMSLR_CHECKED="1")
    assert out.split() == ["16.0", "IndexError", "False", "IndexError", "IndexError"]
