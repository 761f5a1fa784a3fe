"""What columns are called, in the main European and East Asian languages."""

import re
import unicodedata
from functools import lru_cache

ADJUSTED_RANK = 5
QUOTE_RANK = 7
GUESS_RANK = 9
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_PLAIN_LETTERS = str.maketrans("łøđı", "lodi")


@lru_cache(maxsize=4096)
def words(label: str) -> tuple[str, ...]:
    """Lower-case words without accents, punctuation or a bracketed unit."""
    label = unicodedata.normalize("NFKC", label)
    label = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"(?<=\w)\s*[(\[].*?[)\]]", "", label))
    label = re.sub(r"^(mid|bid|ask) ([ohlc])$", lambda match: f"{match[1]} {_LETTERS[match[2]]}", label)
    label = re.sub(r"(?i)^(bid|ask)s?(?=open|high|low|close|price|size|vol|[\W\d_]|$)", r"\1 ", label)
    letters = unicodedata.normalize("NFKD", label.casefold().translate(_PLAIN_LETTERS))
    return tuple(re.findall(r"[^\W_]+|%", "".join(char for char in letters if not unicodedata.combining(char))))


def _names(text: str) -> frozenset[str]:
    return frozenset("".join(words(name)) for name in text.split())


CLOSE = _names(
    "close closing closelast schluss schlusskurs schlusspreis clôture fermeture cierre chiusura fechamento fecho "
    "slot slotkoers zamknięcie stängning stängningskurs slutkurs sluttkurs lukkekurs luk päätös päätöskurssi "
    "závěr záró záróár închidere kapanış закрытие закриття κλείσιμο 收盘 收盘价 收盤 收盤價 收市价 終値 引値 종가"
)
LAST = _names(
    "last ltp settle settlement letzter zuletzt dernier último ultima laatste ostatnio ostatni senaste siste "
    "sidste viimeisin poslední utolsó şimdi son последняя τελευταία latest "
    "最新价 现价 最新價 結算價 结算价 現在値 현재가"
)
PRICE = _names(
    "price prices px preis kurs prix cours precio cotización prezzo quotazione preço cotação prijs koers cena "
    "pris hinta kurssi kurz ár árfolyam preț curs fiyat цена ціна курс τιμή "
    "价格 成交价 價格 成交價 価格 株価 가격 체결가"
)
DIVIDEND = _names("dividend dividends dividendamount divcash dividende")
SPLIT = _names("split splits stocksplit stocksplits splitcoefficient splitfactor splitratio")
MID = _names("mid midpoint")
ADJUSTED = _names("adj adjusted ajustado ajusté bereinigt")
VALUE = _names("value rate nav level wert valeur valor valore waarde wartość värde 净值 单位净值 基準価額 기준가")
_LAST_RESORT = _names("vwap wap average avg index")
BID = _names("bid geld geldkurs achat compra denaro")
ASK = _names("ask offer brief briefkurs vente venta venda lettera")
TIME = _names(
    "time timestamp datetime date dates day ts t unix epoch datum zeit uhrzeit zeitstempel heure horodatage fecha "
    "hora data ora tijd czas godzina dato tid päivä aika idő dátum tarih saat дата время час ημερομηνία "
    "日期 交易日期 交易日 时间 時間 日付 日時 時刻 年月日 基準日 일자 날짜 일시 시간 거래일"
)
SYMBOL = _names(
    "symbol symbols ticker tickers sym instrument pair product productid asset stock security isin code market "
    "coin name symbole símbolo simbolo symbool titre wertpapier aktie walor nazwa тикер символ secid permno ric "
    "代码 证券代码 股票代码 代號 證券代號 コード 銘柄コード 종목코드"
)
# Neither the price nor a symbol's name.
OTHER = _names(
    "open opening high low volume vol tickvol size sz qty quantity amount count trades change chg % var spread prev "
    "pre previous id no nr row unnamed year month interest hint cap caps turnover dividend dividends splits "
    "type volumes "
    "return returns ret pct percent diff delta seq sequence flags rendite "
    "涨跌额 涨跌幅 成交额 前收盘 前日比 대비 등락률 "
    "eröffnung eröffnungskurs erster hoch tief volumen umsatz stück vortag ouverture ouv haut bas apertura máximo "
    "mínimo massimo abertura máxima mínima anterior hoog laag otwarcie najwyższy najniższy wolumen volym öppning "
    "högsta lägsta"
)
_BAR_NAMES = {
    "volume": _names(
        "volume vol tickvol size qty quantity amount volumen volumi stück wolumen volym объем объём "
        "noofshares numberofshares sharestraded tradedshares "
        "成交量 成交股數 出来高 거래량"
    ),
    "open": _names(
        "open opening eröffnung eröffnungskurs erster ouverture ouv apertura abertura otwarcie öppning открытие "
        "开盘 开盘价 開盤價 始値 시가"
    ),
    "high": _names(
        "high hoch haut máximo massimo máxima hoog najwyższy högsta max максимум 最高 最高价 最高價 高値 고가"
    ),
    "low": _names("low tief bas mínimo mínima laag najniższy lägsta min минимум 最低 最低价 最低價 安値 저가"),
}
_RATES = _names("rate rates yield yields interest fx forex exchange % percent zins taux tasa 金利 利回り 利率 汇率")
_CURRENCIES = (
    "USD|EUR|JPY|GBP|CHF|CAD|AUD|NZD|CNY|HKD|SGD|KRW|INR|IDR|THB|MYR|PHP|PKR|LKR|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|"
    "RUB|UAH|KZT|TRY|ILS|EGP|NGN|ZAR|ETB|BRL|MXN|ARS|CLP|COP|VEF|VES"
)
_NOT_OF_THE_BAR = _names(
    "interest int time date prev previous change % 52 52w week year quote taker deliverable deliv delivery"
)
_ALL = CLOSE | LAST | PRICE | MID | VALUE | BID | ASK | TIME | SYMBOL | OTHER | _LAST_RESORT
_ALL = _ALL.union(*_BAR_NAMES.values())
PLAIN_PRICES = (CLOSE | LAST | PRICE | MID | {"adjclose"}) - {"px"}
_ADJUSTED_CLOSE = _names("adjclose 調整後終値 修正後終値 复权价 수정종가")


def mentions(label: str, names: frozenset[str]) -> bool:
    return not names.isdisjoint(words(label)) or "".join(words(label)) in names


def is_exactly(label: str, names: frozenset[str]) -> bool:
    return "".join(words(label)) in names


def is_known(label: str) -> bool:
    return mentions(label, _ALL)


def price_rank(label: str) -> int | None:
    """How surely a column is the price, 0 being surest; None if its name does not say so."""
    if mentions(label, OTHER) or (mentions(label, TIME) and len(words(label)[-1]) > 1 and words(label)[-1] in TIME):
        return None
    if label.strip() in ("c", "p"):
        return 4
    if mentions(label, BID | ASK):
        return 6 if mentions(label, CLOSE) else QUOTE_RANK
    for rank, names in enumerate((CLOSE, LAST, PRICE, MID)):
        if mentions(label, names):
            return ADJUSTED_RANK if mentions(label, ADJUSTED) else rank
    if is_exactly(label, _ADJUSTED_CLOSE):
        return ADJUSTED_RANK
    if mentions(label, VALUE):
        return 8
    return GUESS_RANK if mentions(label, _LAST_RESORT) else None


def is_no_price(label: str) -> bool:
    return mentions(label, OTHER) or (bar_field(label) is not None and price_rank(label) is None)


def is_ticker(text: str) -> bool:
    return (
        re.fullmatch(r"(?=.*[A-Z])[\^A-Z0-9][A-Z0-9.=/_:& -]{0,19}( (Equity|Index|Curncy|Comdty))?", text) is not None
    )


def lack_fields(labels: list[str]) -> bool:
    """Whether these names of numeric columns can only be those of symbols. A few, such as LOW, may look like fields."""
    if any(is_exactly(label, PLAIN_PRICES) or bar_field(label) == "volume" for label in labels):
        return False
    field_like = sum(is_known(label) or bool(bar_field(label)) for label in labels)
    return field_like <= max(1, (len(labels) - 1) // 2)


def is_currency(code: str) -> bool:
    return code in _CURRENCIES.split("|")


def is_rate(label: str) -> bool:
    """Of interest or of exchange."""
    pair = rf"(?i)({_CURRENCIES})(\W?({_CURRENCIES}))?(=X)?|DEX[A-Z]{{4}}"
    return mentions(label, _RATES) or re.fullmatch(pair, label) is not None


def own_part(label: str) -> str:
    """The AAPL in Close_AAPL or AAPL.Close."""
    parts = re.split(r"([\s._]+)", label.strip())
    kept = [part for part in parts if not is_exactly(part, CLOSE | LAST | PRICE | MID | ADJUSTED | VALUE)]
    return "".join(kept).strip(" ._-()")


def bar_field(label: str) -> str | None:
    """Which of volume, open, high and low a column's name says that it is."""
    if mentions(label, _NOT_OF_THE_BAR):
        return None
    letter = {"v": "volume", "o": "open", "h": "high", "l": "low"}.get(label.strip())
    return letter or next((field for field, names in _BAR_NAMES.items() if mentions(label, names)), None)


def bar_owner(label: str) -> str:
    """The AAPL in Open_AAPL."""
    parts = re.split(r"([\s._]+)", label.strip())
    return own_part("".join(part for part in parts if bar_field(part) is None))
