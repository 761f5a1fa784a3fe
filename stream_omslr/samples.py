"""The bundled price files."""

from pathlib import Path

from .errors import UsageError


def sample_path(name: str) -> Path:
    """A file of `replay_data/`, which a wheel installs as `stream_omslr_data/`."""
    root = Path(__file__).parent.parent
    folder = root / "replay_data" if (root / "pyproject.toml").is_file() else root / "stream_omslr_data"
    path = folder / f"{name}.csv"
    if not name.isidentifier() or not path.is_file():
        known = ", ".join(f"sample:{file.stem}" for file in sorted(folder.glob("*.csv")))
        raise UsageError(f"there is no sample {name!r}; choose one of {known}")
    return path


def resolve(path: str) -> str:
    """`sample:NAME` stands for a bundled file wherever a path is asked for."""
    return str(sample_path(path.removeprefix("sample:"))) if path.startswith("sample:") else path
