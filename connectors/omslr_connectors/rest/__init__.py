"""The venues' REST interfaces, one a module."""

from .alpaca import AlpacaApi
from .binance import BinanceApi
from .bybit import BybitApi
from .client import Api
from .coinbase import CoinbaseAdvancedApi, CoinbaseExchangeApi
from .finnhub import FinnhubApi
from .kraken import KrakenApi
from .okx import OkxApi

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
    )
}
