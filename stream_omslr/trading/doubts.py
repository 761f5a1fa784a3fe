"""What may make an account's figures other than its owner thinks."""

from collections.abc import Iterator

from omslr_connectors.currencies import by_quote_currency

from ..report.wording import listed
from .trader import PaperTrader


def account_doubts(trader: PaperTrader) -> Iterator[str]:
    if trader.refused_short:
        yield (
            f"the strategy asked to sell {trader.refused_short} short, which made no position; pass --allow-short, "
            "or return 0"
        )
    currencies = by_quote_currency(trader.account.bots)
    if len(currencies) > 1:
        named = " and ".join(f"{currency} ({listed(symbols)})" for currency, symbols in sorted(currencies.items()))
        yield f"the account adds up prices in {named} as if they were one currency; give each an account of its own"
