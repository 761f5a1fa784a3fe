"""Bringing an account into line with splits that are added or dropped once their day has passed."""

from fractions import Fraction

from omslr_connectors.splits import Split
from omslr_connectors.times import parse_time

from ..monitor.pipeline import Pipeline
from ..report import Record
from ..trading.execution.account import Account
from ..trading.execution.bot import SymbolBot
from ..trading.execution.ledger import exact
from .journal import Journal


def reconcile_splits(pipeline: Pipeline, journal: Journal, seq: int) -> None:
    """For a pipeline that has just taken over an account, after tick `seq`."""
    if pipeline.trader is None:
        return
    account = pipeline.trader.account
    for symbol, bot in account.bots.items():
        state = pipeline.symbols[symbol]
        passed = [each for each in pipeline.splitter.splits.get(symbol, ()) if each.time <= state.clock.time]
        dropped = [Split(each.time, 1 / each.ratio) for each in bot.splits if each not in passed]
        for split in [*dropped, *(each for each in passed if each not in bot.splits)]:
            if bot.holding.time < split.time:  # The account has rested since.
                account.rescale(state.clock.number, bot, split.ratio)
            elif journal.was_traded_before(symbol, split.time):
                _make_up_for(split, account, bot, journal, seq)
        bot.splits = passed


def _make_up_for(split: Split, account: Account, bot: SymbolBot, journal: Journal, seq: int) -> None:
    """The account has seen later prices. Stored fills stand, so only a trade that is still open is put right."""
    since = [each for each in journal.trades_of(bot.symbol, seq) if parse_time(each["time"]) >= split.time]
    if not any(each["event"] == "order" for each in since):
        bot.rescale_orders(split.ratio)
    held = _held_through(account.ledger.quantity(bot.symbol), split, [each for each in since if "side" in each])
    position = bot.holding.position
    weight = bot.holding.hold_weight
    account.multiply_shares(bot, split.ratio, held)
    price = bot.holding.price
    valuation = account.valuation
    valuation.equity += (bot.holding.position - position) * price
    valuation.invested += (abs(bot.holding.position) - abs(position)) * price
    valuation.hold_value += (bot.holding.hold_weight - weight) * valuation.hold_scale * price


def _held_through(now: Fraction, split: Split, later_fills: list[Record]) -> Fraction:
    """The position at the split, or 0 if that trade is over."""
    if any(not fill["position"] for fill in later_fills):
        return Fraction(0)
    held = now - sum(exact(fill["quantity"]) * (1 if fill["side"] == "buy" else -1) for fill in later_fills)
    has_sold_more_than_it_had = now * (now + held * (split.ratio - 1)) <= 0
    return Fraction(0) if has_sold_more_than_it_had else held
