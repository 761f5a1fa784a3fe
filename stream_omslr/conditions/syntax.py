"""A condition's text as a tree of Python's syntax. Nothing is ever run."""

import ast
import re
import warnings
from decimal import Decimal

from omslr_connectors.text import is_text

from ..errors import UsageError

LONGEST_TEXT = 1000
_SHOWN_AROUND = 60  # Characters on each side of a mistake.
_PERCENT = re.compile(r"(?<=[\d.]) *%(?! *[\d.(])")
# What people write who know other languages, and what to write here.
_HABITS = {
    r"&+|\bAND\b": "write `and`",
    r"\|+|\bOR\b": "write `or`",
    r"!(?!=)|~|\bNOT\b": "write `not`",
    r"=>|≥": "write >=",
    r"=<|≤": "write <=",
    r"<>": "write !=",
    r"(?<![<>=!])=(?!=)": "write == to compare, and give arguments without their names",
    r"[−–]": "write a plain minus, -",
    r"[$€£]": "write the number without its currency",
    r"#": "a condition can have no comment; remove it",
    r"%": "% only follows a number, as in 3%",
}


class Syntax:
    """`tree` is that of `text`, in which a number that % follows counts in hundredths."""

    def __init__(self, text: object, label: str) -> None:
        """`label` says where the user gave it, as in `--where`."""
        if not isinstance(text, str) or not text.strip():
            raise UsageError(f"{label} needs a condition as text, such as 'price > 150', not {text!r:.40}")
        if len(text) > LONGEST_TEXT:
            raise UsageError(f"{label} has {len(text):,} characters, and the limit is {LONGEST_TEXT:,}; shorten it")
        self.text = " ".join(text.split())
        self._label = label
        self._percent_ends = {found.start(): found.end() for found in _PERCENT.finditer(self.text)}
        plain = _PERCENT.sub(lambda found: " " * len(found[0]), self.text)
        self._check_characters(plain)
        self.tree = self._parsed(plain)
        number_ends = {part.end_col_offset for part in ast.walk(self.tree) if isinstance(part, ast.Constant)}
        for first in self._percent_ends.keys() - number_ends:  # As after a name that ends in a digit.
            raise self.mistake_at(first, first + 1, _HABITS["%"])

    def _check_characters(self, plain: str) -> None:
        """Past this the text is ASCII, so the tree's offsets count characters."""
        for pattern, advice in _HABITS.items():
            if found := re.search(pattern, plain):
                raise self.mistake_at(found.start(), found.end(), advice)
        if found := re.search(r"[^ -~]", plain):
            raise self.mistake_at(found.start(), found.end(), f"{found[0]!a} has no meaning here; remove it")

    def _parsed(self, plain: str) -> ast.expr:
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(plain, mode="eval").body
        except SyntaxError as error:
            place = min(error.offset - 1, len(plain)) if error.offset and error.offset > 0 else len(plain)
            raise self.mistake_at(place, place + 1, _advice_for(plain, error)) from None
        except (RecursionError, MemoryError):
            raise self.mistake_at(0, 1, "it is nested too deeply; simplify it") from None

    def _end_of(self, part: ast.expr) -> int:
        end = part.end_col_offset or 0
        return self._percent_ends.get(end, end)

    def text_of(self, part: ast.expr) -> str:
        return self.text[part.col_offset : self._end_of(part)]

    def number_of(self, part: ast.expr, value: float) -> float:
        if part.end_col_offset in self._percent_ends:
            return float(Decimal(repr(value)) / 100)  # So that 7% is 0.07 to the last bit.
        return float(value)

    def mistake(self, part: ast.expr, advice: str) -> UsageError:
        return self.mistake_at(part.col_offset, self._end_of(part), advice)

    def mistake_at(self, first: int, stop: int, advice: str) -> UsageError:
        begin = max(first - _SHOWN_AROUND, 0)
        stop = min(stop, first + _SHOWN_AROUND)
        shown = "".join(char if is_text(char) else "?" for char in self.text[begin : stop + _SHOWN_AROUND])
        marks = " " * (first - begin) + "^" * (stop - first)
        return UsageError(f"{self._label}, at character {first + 1}: {advice}\n  {shown}\n  {marks}")


def _advice_for(plain: str, error: SyntaxError) -> str:
    if "nested" in error.msg:
        return "it is nested too deeply; simplify it"
    if plain.count("(") != plain.count(")"):
        return "the brackets do not match; add or remove one"
    if re.search(r"\bcross\w* ", plain):
        return "write a crossing as crosses_above(price, 150)"
    return "this cannot be read; write it like `price > 150 and trend == up`"
