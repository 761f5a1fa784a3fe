"""Settings, tables and checkpoints of earlier formats, as today's code expects them. Nothing is written."""

from collections.abc import Sequence
from fractions import Fraction

from omslr_connectors.model import BAR_FIELDS

from ...saving import Saved
from ...settings import Settings
from .clock_3 import upgraded_symbol
from .format_1 import part_by_name

_NO_BARS = ", ".join(f"NULL AS {name}" for name in (*BAR_FIELDS, "span"))
# Each stands in for a table until the format that brought it.
_VIEWS = {
    "ranges": (2, "1 AS seq, 0 AS after_tick, 0 AS built_from, 1 AS rule, value AS settings "
                  "FROM meta WHERE key = 'settings'"),
    "ticks": (3, f"*, {_NO_BARS} FROM main.ticks"),
}  # fmt: skip


def views_for(version: int) -> dict[str, str]:
    """By name, the queries that give a journal of this format today's tables."""
    return {name: f"SELECT {query}" for name, (since, query) in _VIEWS.items() if version < since}


def upgraded_settings(stored: Saved) -> Saved:
    implied: Saved = {"penalty": None, "also": [], "plain": stored.get("every") or "tick"}
    implied |= {"session": None, "timezone": None, "span": None, "own": {}, "edition": 0, "segment_edition": 0}
    if stored.get("paper"):
        implied |= {"take_profit": None, "fill": "close", "params": {}, "code": None}
        implied["broker"] = 1 if stored.get("code") is None else 2
    return implied | stored | {"also": [{"span": None} | each for each in stored.get("also", ())]}


def upgraded_part(part: Saved, timeframes: Sequence[Settings]) -> Saved:
    """This goes by what a part has, since an account that nothing trades is saved again just as it was read."""
    part = part if "format" in part else part_by_name(part)
    if "trader" in part:
        return {"trader": _with_invested(_account(part["trader"]))}
    intervals = {each.timeframe: each.interval for each in timeframes}
    return {
        "track": upgraded_symbol(part["track"], timeframes[0].interval),
        "also": {name: upgraded_symbol(each, intervals[name]) for name, each in part.get("also", {}).items()},
        "has_left": part.get("has_left", False),
    }


def _with_invested(saved: Saved) -> Saved:
    """The size of all positions has been kept since format 4."""
    if "invested" in saved:
        return saved
    sizes = (
        abs(float(Fraction(held["quantity"]))) * saved["books"][symbol]["holding"]["price"]
        for symbol, held in saved["ledger"]["positions"].items()
    )
    return saved | {"invested": sum(sizes)}


def _account(saved: Saved) -> Saved:
    if "hold_gain" not in saved:
        return saved
    scale = 1 / max(len(saved["books"]), 1)
    ledger = saved["ledger"]
    implied = {"hold_value": 1 + saved.pop("hold_gain") * scale, "hold_scale": scale}
    implied |= {"last_sample": [], "joining": [], "shortfalls": {}}
    for held in ledger["positions"].values():
        held["invested"] = abs(float(Fraction(held["quantity"])) * held["entry_price"])
    ledger["results"] = saved["performance"]["years"] = {}
    for bot in saved["books"].values():
        weight = bot["holding"]["hold_weight"]
        bot |= {"first_cost": 1 / weight if weight else 0.0, "hindsight": {"turns": b"", "swings": b"", "least": 0.0}}
    return saved | implied
