"""Optional dependencies."""

from importlib import import_module
from typing import Any


class MissingExtra(ImportError):
    pass


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtra(
            f'{purpose} needs the "{extra}" extra. In the project\'s folder, run: pip install ".[{extra}]"'
        ) from None
