"""The default strategy and the example bots, as the command reports them."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .common import COMMAND, EXTRA, table

_EXAMPLES = Path(__file__).parent.parent / "examples"
_PULLBACK = "--strategy", _EXAMPLES / "pullback_bot.py", "--span", 100
_ROTATION = "--strategy", _EXAMPLES / "rotation_bot.py", "--span", 100


def _figures(of: dict) -> list[str]:
    return [f"{of['return']:+.1%}", f"{of['max_drawdown']:.1%}", f"{of['sharpe']:.2f}"]


def _row(strategy: str, data: str, *arguments: object) -> list[str]:
    command = [*COMMAND, "backtest", *map(str, arguments), "--luck", "1000", "--json"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    report = next(record for record in map(json.loads, printed.splitlines()) if record["event"] == "report")
    return [strategy, data, *_figures(report), *_figures(report["buy_and_hold"]), f"{report['luck']:.1%}"]


def rows() -> Iterator[list[str]]:
    yield _row("The default", "WTI", "sample:wti")
    yield _row("The default", "ECB", "sample:ecb")
    yield _row("Pull-back", "WTI", "sample:wti", *_PULLBACK)
    yield _row("Rotation", "WTI and ECB", "sample:wti", "sample:ecb", "--one-account", *_ROTATION)
    if EXTRA:
        shares = EXTRA / "long/nasdaq_9_symbols_daily.csv"
        yield _row("Pull-back", "Nine shares", shares, *_PULLBACK, "--param", "share=0.11")
        yield _row("Rotation", "Nine shares", shares, *_ROTATION)


def main() -> None:
    header = ["Strategy", "On", "Return", "Drawdown", "Sharpe", "Buy and hold: return", "Drawdown", "Sharpe", "Luck"]
    table("The example bots", header, rows())
