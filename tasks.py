"""Sets up an environment beside this file, and runs a task in it. It needs only Python, on any system.

python tasks.py TASK [ARGUMENTS]
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("OMSLR_VENV", ".venv")
IS_WINDOWS = sys.platform == "win32"
WORKERS = "4"  # Most tests wait for a process or a socket, so there are more than cores.
KERNEL_TESTS = (
    "tests/engine",
    "tests/trends",
    "tests/test_contract.py",
    "tests/monitor/test_pipeline.py",
    "tests/compiler/test_loading.py::test_a_warm_start_imports_neither_numba_nor_a_kernel",
)


def run(*command: object, **variables: str) -> None:
    """Ends this process too, if that one fails."""
    process = subprocess.Popen([str(word) for word in command], cwd=ROOT, env={**os.environ, **variables})
    # Ctrl-C reaches the child by itself, and we wait while it stops.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    if process.wait():
        sys.exit(process.returncode)


def program(folder: Path, name: str) -> Path:
    return folder / "Scripts" / f"{name}.exe" if IS_WINDOWS else folder / "bin" / name


def install(python: Path, *arguments: str, **variables: str) -> None:
    # Most of what is installed is never imported. The rest is compiled on first use, and kept.
    run(
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--no-compile",
        *arguments,
        **variables,
    )


def environment(folder: Path, purpose: str, *requirements: str) -> Path:
    """Its Python. What it needs is installed again only after pyproject.toml has changed."""
    python = program(folder, "python")
    stamp = folder / f".installed-{purpose}"
    if not stamp.exists() or stamp.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        print(f"Setting up {folder.name}, which may take a few minutes.", file=sys.stderr)
        if not program(folder, "pip").exists():
            run(sys.executable, "-m", "venv", folder)
        install(python, *requirements)
        stamp.touch()
    return python


def development() -> Path:
    return environment(VENV, "dev", "-e", ".[dev]")


def pytest(python: Path, *arguments: str, **variables: str) -> None:
    # The tests are processes side by side, and threads of BLAS would only fight over the cores.
    run(python, "-m", "pytest", *arguments, OPENBLAS_NUM_THREADS="1", PYTHONUTF8="1", **variables)


def provide_broker() -> None:
    """amqtt stands in for mosquitto. It pins an old websockets, so it gets an environment of its own."""
    if not IS_WINDOWS and not shutil.which("mosquitto"):
        environment(ROOT / ".venv-broker", "amqtt", "amqtt")


def demo(*arguments: str) -> None:
    """Opens a live chart of real prices in your browser"""
    run(environment(VENV, "demo", "-e", ".[plot]"), "-m", "stream_omslr", "demo", *arguments)


def test(*arguments: str) -> None:
    """The quick tests; arguments go to pytest"""
    provide_broker()
    pytest(development(), "-n", WORKERS, "-m", "not slow", *arguments)


def test_slow(*arguments: str) -> None:
    """The other tests"""
    provide_broker()
    pytest(development(), "-n", WORKERS, "-m", "slow", *arguments)


def test_checked(*arguments: str) -> None:
    """The kernels' tests, with every type and index checked"""
    pytest(development(), "-n", "auto", *KERNEL_TESTS, *arguments, OMSLR_CHECKED="1")


def test_oldest(*arguments: str) -> None:
    """The same on the oldest numba that we allow"""
    import tomllib

    needed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    oldest = next(each for each in needed if each.startswith("numba>=")).partition(",")[0].replace(">=", "==")
    tools = "hypothesis", "polars", "pyarrow", "pytest-asyncio", "pytest-xdist"
    python = environment(ROOT / ".venv-oldest", "tests", "-e", ".[plot,pandas]", oldest, *tools)
    pytest(python, "-n", "auto", *KERNEL_TESTS, *arguments, OMSLR_CHECKED="1")


def lint() -> None:
    """ruff on all code; mypy and import-linter on the source"""
    development()
    run(program(VENV, "ruff"), "check", ".")
    run(program(VENV, "ruff"), "format", "--check", ".")
    run(program(VENV, "mypy"))
    run(program(VENV, "lint-imports"))


def bench(*arguments: str) -> None:
    """Every benchmark, or those named"""
    python = environment(VENV, "bench", "-e", ".[bench]")
    # mvsr's wheel does not load everywhere, and its default source build is about four times slower than this one.
    if subprocess.run([python, "-c", "import mvsr; mvsr.mvsr(range(9), range(9), 2)"], capture_output=True).returncode:
        from_source = "--force-reinstall", "--no-deps", "--no-cache-dir", "--no-binary", "mvsr", "mvsr"
        install(python, *from_source, CMAKE_BUILD_TYPE="Release", CXXFLAGS="-O3 -march=native")
    run(python, "-m", "benchmarks", *arguments)


def kafka(*arguments: str) -> None:
    """One node of Apache Kafka on loopback, at this port or 9092"""
    run(sys.executable, "-m", "benchmarks.kafka_broker", *arguments)


def pictures() -> None:
    """Draws every picture in the docs again"""
    run(development(), "-m", "benchmarks.pictures")


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(
            f"Python 3.11 or later is needed, and this is {sys.version.split()[0]}. Run tasks.py with a newer one."
        )
    with_arguments = demo, test, test_slow, test_checked, test_oldest, bench, kafka
    tasks = {task.__name__.replace("_", "-"): task for task in (*with_arguments, lint, pictures)}
    name, *arguments = sys.argv[1:] or [""]
    if name not in tasks:
        sys.exit("\n".join(["Name a task:", *(f"  {name:14}{task.__doc__}" for name, task in tasks.items())]))
    if arguments and tasks[name] not in with_arguments:
        sys.exit(f"{name} takes no arguments")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    tasks[name](*arguments)


if __name__ == "__main__":
    main()
