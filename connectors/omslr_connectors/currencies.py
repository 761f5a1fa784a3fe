"""What a symbol's name says of its currencies."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

DOLLAR_COINS = frozenset(
    ["USDT", "USDC", "FDUSD", "TUSD", "BUSD", "USDP", "PYUSD", "RLUSD", "USDE", "USDS", "USDG", "USD1", "DAI"]
)
_OTHER_PEGS = {"XSGD": "SGD", "TGBP": "GBP", "AUDD": "AUD"}
_MONEY = ["USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "HKD", "SGD", "INR", "KRW", "BRL", "TRY"]
_QUOTES = sorted([*DOLLAR_COINS, *_MONEY, "BTC", "ETH", "BNB"], key=lambda name: (-len(name), name))
_ANY_QUOTE = "|".join(_QUOTES)
_PARTED = re.compile(rf"(\w+)[-/_]({_ANY_QUOTE})(?:[-:_].*)?")
# Shorter names, such as GBTC, are tickers.
_JOINED = re.compile(rf"(?=\w{{6}})(\w+?)({_ANY_QUOTE})(?:=X)?")
_BY_EXCHANGE = {"L": "GBP", "T": "JPY", "SW": "CHF", "TO": "CAD", "AX": "AUD", "HK": "HKD", "KS": "KRW", "SA": "BRL"}
_BY_EXCHANGE |= dict.fromkeys(["DE", "F", "PA", "AS", "MI", "MC", "BR", "HE", "VI"], "EUR")
_BY_EXCHANGE |= dict.fromkeys(["NS", "BO"], "INR") | dict.fromkeys(["SS", "SZ"], "CNY")


class Pair(NamedTuple):
    base: str
    quote: str


def pair_of(symbol: str) -> Pair | None:
    """
    >>> pair_of("ETH/BTC"), pair_of("BTCUSDT").quote, pair_of("BRK-B")
    (Pair(base='ETH', quote='BTC'), 'USDT', None)
    """
    match = _PARTED.fullmatch(symbol.upper()) or _JOINED.fullmatch(symbol)
    return Pair(*match.groups()) if match else None


def is_pegged(symbol: str, quote: str) -> bool:
    """Whether it is a stablecoin against another, or against the money that it is pegged to.

    >>> [is_pegged(*pair) for pair in [("USDCUSDT", "USDT"), ("EURC-EUR", "EUR"), ("USDT/EUR", "EUR")]]
    [True, True, False]
    """
    peg = _peg_of(symbol.removesuffix(quote).rstrip("-/_"))
    return peg is not None and (peg == quote or _peg_of(quote) is not None)


def _peg_of(coin: str) -> str | None:
    if coin in DOLLAR_COINS or re.fullmatch(r"USD\w{1,2}|\w{1,3}USD", coin):
        return "USD"
    return "EUR" if re.fullmatch(r"EUR\w{1,2}|\wEUR", coin) else _OTHER_PEGS.get(coin)


def by_quote_currency(symbols: Iterable[str]) -> dict[str, list[str]]:
    """Those whose names tell. A coin that is pegged to the dollar counts as that.

    Beside names with Yahoo's suffix for an exchange, a ticker with none is American.

    >>> by_quote_currency(["AAPL", "SAP.DE", "BTC-USDT", "gold"])
    {'EUR': ['SAP.DE'], 'USD': ['BTC-USDT', 'AAPL']}
    """
    found = defaultdict(list)
    tickers = []
    has_suffixes = False
    for symbol in symbols:
        stem, _, suffix = symbol.rpartition(".")
        if pair := pair_of(symbol):
            found["USD" if pair.quote in DOLLAR_COINS else pair.quote].append(symbol)
        elif stem and suffix in _BY_EXCHANGE:
            found[_BY_EXCHANGE[suffix]].append(symbol)
            has_suffixes = True
        elif re.fullmatch("[A-Z]{1,5}", symbol):
            tickers.append(symbol)
    if has_suffixes and tickers:
        found["USD"] += tickers
    return dict(found)
