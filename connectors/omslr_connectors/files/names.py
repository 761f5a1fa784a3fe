"""What columns are called, in the main European languages."""

import re
import unicodedata
from functools import lru_cache

ADJUSTED_RANK = 5
_PLAIN_LETTERS = str.maketrans("łøđı", "lodi")


@lru_cache(maxsize=4096)
def words(label: str) -> tuple[str, ...]:
    """Lower-case words without accents, punctuation or a bracketed unit."""
    label = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"(?<=\w)\s*[(\[].*?[)\]]", "", label))
    label = re.sub(r"(?i)^(bid|ask)(?=open|high|low|close|price|size|vol)", r"\1 ", label)
    letters = unicodedata.normalize("NFKD", label.casefold().translate(_PLAIN_LETTERS))
    return tuple(re.findall(r"[^\W_]+|%", "".join(char for char in letters if not unicodedata.combining(char))))


def _names(text: str) -> frozenset[str]:
    return frozenset("".join(words(name)) for name in text.split())


CLOSE = _names(
    "close closing closelast schluss schlusskurs schlusspreis clôture fermeture cierre chiusura fechamento fecho "
    "slot slotkoers zamknięcie stängning stängningskurs slutkurs sluttkurs lukkekurs luk päätös päätöskurssi "
    "závěr záró záróár închidere kapanış закрытие закриття κλείσιμο"
)
LAST = _names(
    "last ltp settle settlement letzter zuletzt dernier último ultima laatste ostatnio ostatni senaste siste "
    "sidste viimeisin poslední utolsó şimdi son последняя τελευταία"
)
PRICE = _names(
    "price prices px preis kurs prix cours precio cotización prezzo quotazione preço cotação prijs koers cena "
    "pris hinta kurssi kurz ár árfolyam preț curs fiyat цена ціна курс τιμή"
)
MID = _names("mid midpoint")
ADJUSTED = _names("adj adjusted ajustado ajusté bereinigt")
VALUE = _names("value rate nav level wert valeur valor valore waarde wartość värde")
BID = _names("bid geld geldkurs achat compra denaro")
ASK = _names("ask offer brief briefkurs vente venta venda lettera")
TIME = _names(
    "time timestamp datetime date dates day ts t unix epoch datum zeit uhrzeit zeitstempel heure horodatage fecha "
    "hora data ora tijd czas godzina dato tid päivä aika idő dátum tarih saat дата время час ημερομηνία"
)
SYMBOL = _names(
    "symbol symbols ticker tickers sym instrument pair product productid asset stock security isin code market "
    "coin name symbole símbolo simbolo symbool titre wertpapier aktie walor nazwa тикер символ"
)
# Neither the price nor a symbol's name.
OTHER = _names(
    "open opening high low volume vol tickvol size qty quantity amount count trades change chg % var spread prev "
    "previous id index no nr row unnamed year month interest hint cap turnover dividends splits vwap type "
    "eröffnung eröffnungskurs erster hoch tief volumen umsatz stück vortag ouverture ouv haut bas apertura máximo "
    "mínimo massimo abertura máxima mínima anterior hoog laag otwarcie najwyższy najniższy wolumen volym öppning "
    "högsta lägsta"
)
_BAR_NAMES = {
    "volume": _names("volume vol tickvol size qty quantity amount volumen volumi stück wolumen volym объем объём"),
    "open": _names(
        "open opening eröffnung eröffnungskurs erster ouverture ouv apertura abertura otwarcie öppning открытие"
    ),
    "high": _names("high hoch haut máximo massimo máxima hoog najwyższy högsta max максимум"),
    "low": _names("low tief bas mínimo mínima laag najniższy lägsta min минимум"),
}
_NOT_OF_THE_BAR = _names("interest int time date prev previous change % 52 52w week year quote taker")
_ALL = CLOSE | LAST | PRICE | MID | VALUE | BID | ASK | TIME | SYMBOL | OTHER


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
        return 6 if mentions(label, CLOSE) else 7
    for rank, names in enumerate((CLOSE, LAST, PRICE, MID)):
        if mentions(label, names):
            return ADJUSTED_RANK if mentions(label, ADJUSTED) else rank
    return ADJUSTED_RANK if is_exactly(label, _names("adjclose")) else 8 if mentions(label, VALUE) else None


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
