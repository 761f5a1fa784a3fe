"""Events in words that a trader reads at a glance."""

from . import Record

ARROWS = {"up": "▲", "down": "▼", "flat": "■"}
_REASONS = {"slope": ", a steady move", "reversal": ", a reversal", "gap": ", a gap"}
_OBSTACLES = {
    "cash": "there is not enough free cash",
    "lot": "it is less than one lot",
    "stale": "the feed was stale while it waited",
    "price": "the price is not above zero",
}


def price_text(price: float) -> str:
    if abs(price) >= 1000:
        return f"{price:,.2f}" if abs(price) < 1e15 else f"{price:.6g}"
    return f"{price:.6g}"


def time_text(time: str | None, index: int) -> str:
    if time is None:
        return f"#{index}"
    return time[:10] if time.endswith("T00:00:00Z") else time[:19].replace("T", " ")


def percent(share: float | None, signed: bool = True) -> str:
    return "n/a" if share is None else f"{share:{'+' if signed else ''},.{1 if abs(share) >= 0.01 else 2}%}"


def ratio(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def in_words(record: Record) -> str:
    kind, symbol = record["event"], record.get("symbol") or ""
    if kind == "status":
        return " ".join(filter(None, [symbol or "Feed", record["state"] + ":", record["detail"]]))
    if kind == "mismatch" and "stored" in record:
        return f"MISMATCH in {symbol}: the journal has {record['stored']}, and the replay gives {record['replayed']}"
    if kind == "mismatch":
        sides = (
            f"{side} " + ", ".join(f"{name} {value!r}" for name, value in record[side].items())
            for side in ("stream", "batch")
        )
        return f"MISMATCH in {symbol} at tick {record['index']}, k={record['k']}: {'; '.join(sides)}"
    lead = f"{time_text(record['time'], record['index'])}  {symbol}"
    price = price_text(record["price"])
    if kind == "retraction":
        direction = record["retracts"].rpartition(":")[2]
        if record.get("reason") == "rule":
            return f"{lead}  ✕ the {direction} trend is withdrawn: the new alert rule does not share it"
        return f"{lead}  ✕ the {direction} trend did not hold: {price} is back past its start"
    if kind == "fill":
        verb = "bought" if record["side"] == "buy" else "sold"
        profit = "" if record["profit"] is None else f", profit {record['profit']:+,.2f}"
        stop = "" if record["reason"] == "signal" else f" ({record['reason']})"
        return f"{lead}  paper: {verb} {record['quantity']:,.8g} at {price}{stop}, fee {record['fee']:,.2f}{profit}"
    if kind == "unfilled":
        wanted = f" {record['wanted']:,.8g}" if record["wanted"] else ""
        outcome = f"was cut to {record['filled']:,.8g}" if record["filled"] else "was not filled"
        return f"{lead}  paper: the order to {record['side']}{wanted} {outcome}: {_OBSTACLES[record['reason']]}"
    origin = record["pivot_price"]
    move = f", {percent((record['price'] - origin) / abs(origin))}" if origin and record["direction"] != "flat" else ""
    since = time_text(record["pivot_time"], record["pivot_index"])
    age = record["index"] - record["pivot_index"]
    direction = record["direction"]
    why = _REASONS.get(record.get("reason", ""), "")
    return f"{lead}  {ARROWS[direction]} {direction.upper()} at {price}{move} since {since} ({age} points{why})"
