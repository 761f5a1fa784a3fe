"""Where a live run keeps the symbols that have left it."""

import sqlite3


class DiskShelf:
    """In a temporary file, which SQLite makes only once its cache is full, and which goes with the process."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("", isolation_level=None)
        self._db.execute("CREATE TABLE shelf (symbol TEXT PRIMARY KEY, state BLOB NOT NULL)")

    def __setitem__(self, symbol: str, state: bytes) -> None:
        self._db.execute("INSERT OR REPLACE INTO shelf VALUES (?, ?)", (symbol, state))

    def __getitem__(self, symbol: str) -> bytes:
        (state,) = self._db.execute("SELECT state FROM shelf WHERE symbol = ?", (symbol,)).fetchone()
        return state

    def __delitem__(self, symbol: str) -> None:
        self._db.execute("DELETE FROM shelf WHERE symbol = ?", (symbol,))

    def close(self) -> None:
        self._db.close()
