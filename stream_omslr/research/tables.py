"""Results in the kind of table that the data came in."""

from typing import Any

from omslr_connectors.extras import require_extra


def like(data: Any, table: Any, keeps_index: bool = False) -> Any:
    """A pandas table as it is, or as a polars DataFrame if `data` is of polars. That has no index or levels."""
    if not type(data).__module__.startswith("polars"):
        return table
    table = table.reset_index(drop=not keeps_index)
    table.columns = ["_".join(name) if isinstance(name, tuple) else name for name in table.columns]
    return require_extra("polars", "pandas", "polars").from_pandas(table)
