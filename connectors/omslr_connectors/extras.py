"""Optional dependencies."""

from importlib import import_module
from typing import Any


class MissingExtra(ImportError):
    pass


def missing_extra(extra: str, purpose: str) -> MissingExtra:
    return MissingExtra(f'{purpose} needs the "{extra}" extra. In the project\'s folder, run: pip install ".[{extra}]"')


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra(extra, purpose) from None
