"""Exchanges and data vendors, a module each: the protocol of its feed, and its REST interface."""

from .alpaca import Alpaca, AlpacaApi
from .base import Venue
from .binance import Binance, BinanceApi
from .bybit import Bybit, BybitApi
from .coinbase import CoinbaseAdvanced, CoinbaseAdvancedApi, CoinbaseExchange, CoinbaseExchangeApi
from .finnhub import Finnhub, FinnhubApi
from .kraken import Kraken, KrakenApi
from .okx import Okx, OkxApi
from .rest import Api
from .yahoo import Yahoo, YahooApi

VENUES: dict[str, type[Venue]] = {
    venue.name: venue
    for venue in (Binance, CoinbaseExchange, CoinbaseAdvanced, Kraken, Bybit, Okx, Alpaca, Finnhub, Yahoo)
}
APIS: dict[str, type[Api]] = {
    api.name: api
    for api in (
        BinanceApi,
        CoinbaseExchangeApi,
        CoinbaseAdvancedApi,
        KrakenApi,
        BybitApi,
        OkxApi,
        AlpacaApi,
        FinnhubApi,
        YahooApi,
    )
}
