"""Numbers with decimal commas, thousands marks and currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ..errors import UsageError
from ..model import MAX_PRICE
from .names import is_currency

MISSING = frozenset(
    {"", ".", "-", "--", "—", "?", "null", "none", "nan", "nat", "na", "n/a", "#n/a", "n.a.", "nd", "#nv"}
)

_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₽₺₿₩₪]|[A-Z]{3}|zł|kr\.?|Kč|Ft|Fr\.?|Rs\.?|lei|руб\.?|[円元원¢])"
_DRESSED = re.compile(
    rf"(\()?([-+]?)\s*(?:{_CURRENCY}\s*)?([-+]?)([.,]?\d(?:[\d.,']|\s(?=\d))*(?:[eE][-+]?\d+)?)\s*(?:{_CURRENCY}|GBp|[pc])?(-?)(?(1)\))"
)
_PLAIN = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ")


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:[{groups}]\d\d)+[{groups}]\d{{3}}"  # Last: lakhs.
    return re.compile(rf"(?:{whole})(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")


_STYLES = {".": _pattern(".", ",' "), ",": _pattern(",", ".' ")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def _undress(cell: str) -> tuple[bool, str] | None:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    match = _DRESSED.fullmatch(cell.strip().removeprefix("'").removeprefix("=").strip('"'))
    return match and (bool(match[1]) or "-" in (match[2], match[3], match[5]), match[4])


def is_name_with_digits(cell: str) -> bool:
    """Such as SPX500, which has the form of USD500.

    >>> [is_name_with_digits(cell) for cell in ("SPX500", "GER40", "USD500", "XAU 500", "500")]
    [True, True, False, False, False]
    """
    match = re.fullmatch(r"([A-Z]{3})\d+|\d+([A-Z]{3})", cell)
    return match is not None and not is_currency(match[1] or match[2])


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it fits."""
    if (parts := _undress(cell)) is None:
        return {}
    negative, digits = parts
    sign = -1.0 if negative else 1.0
    fitting = (mark for mark, style in _STYLES.items() if style.fullmatch(digits))
    return {mark: sign * float(digits.translate(_TO_PYTHON[mark])) for mark in fitting}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
            return next(iter(found))
    return None


def first_ambiguous(cells: Iterable[str]) -> str:
    """The first cell whose value depends on the decimal mark, or ""."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    return next((cell for cell in marked if len(set(readings(cell).values())) > 1), "")


def parse_price(cell: str, mark: str) -> float | str:
    """The price, or why there is none. A number in the other notation raises, since others may have been misread."""
    found = readings(cell)
    if mark in found:
        return found[mark] if abs(found[mark]) <= MAX_PRICE else "a price out of range"
    if found:
        raise UsageError(f"the price {cell!r} does not fit the decimal mark {mark!r}; mend it, or pass --decimal")
    return "no price" if cell.strip().casefold() in MISSING else "a price that is no number"


def parse_quantity(cell: str, mark: str) -> float:
    """A number that may be shortened, as in 1.5K; NaN if it is none."""
    cell = cell.strip()
    scale = {"K": 1e3, "M": 1e6, "B": 1e9}.get(cell[-1:])
    return readings(cell[:-1] if scale else cell).get(mark, math.nan) * (scale or 1.0)


def parse_clean(cells: list[str], mark: str) -> list[float] | None:
    """All prices at once, or None if any cell needs a closer look."""
    text = "\n".join(cells)
    if "_" in text or (mark == "," and "." in text):
        return None
    try:
        prices = list(map(float, cells if mark == "." else text.replace(",", ".").split("\n")))
    except ValueError:
        return None
    return prices if len(prices) == len(cells) and sum(map(abs, prices)) <= MAX_PRICE else None
