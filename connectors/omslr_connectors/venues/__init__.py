"""Exchanges and data vendors, one pure protocol a module."""

from .alpaca import Alpaca
from .base import Venue
from .binance import Binance
from .bybit import Bybit
from .coinbase import CoinbaseAdvanced, CoinbaseExchange
from .finnhub import Finnhub
from .kraken import Kraken
from .okx import Okx

VENUES: dict[str, type[Venue]] = {
    venue.name: venue for venue in (Binance, CoinbaseExchange, CoinbaseAdvanced, Kraken, Bybit, Okx, Alpaca, Finnhub)
}
