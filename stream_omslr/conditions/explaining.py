"""Why a condition holds on a symbol's newest point: in values, in words, and as lines for a picture."""

import math
import re

from ..report.wording import SIDES, percent, price_text
from .formula import Channel, Clause, Formula, Term
from .tracker import Tracker
from .vocabulary import PRICES, READY_MADE, SHARES, WORDS

_OTHER_WAY = {
    "is above": "is below",
    "is below": "is above",
    "is at least": "is at most",
    "is at most": "is at least",
    "crossed above": "crossed below",
    "crossed below": "crossed above",
}
_MEASURES = ("line_slope", "line_distance", "line_breakout", "line_r2")
_TRENDS = {side: name for name, side in SIDES.items()}


def value_text(value: float, term_text: str) -> str:
    """As suits the term that it is the value of, or is compared with."""
    if term_text in SHARES or re.fullmatch(r"change\([^()]*\)", term_text):
        return percent(value)
    return f"{value:.3g}" if term_text in _MEASURES and abs(value) < 1000 else price_text(value)


class Explanation:
    def __init__(self, formula: Formula, tracker: Tracker) -> None:
        self.formula = formula
        self._tracker = tracker
        self.holds = tracker.value_of(formula.root) == 1.0
        self._reasons = [each for each in formula.clauses if tracker.value_of(each.node) == each.wanted]

    def values(self) -> dict[str, float | bool | None]:
        values: dict[str, float | bool | None] = {}
        for term in self.formula.terms:
            value = self._tracker.value_of(term.node)
            if math.isnan(value):
                values[term.text] = None
            else:
                values[term.text] = bool(value) if term.is_truth else value
        return values

    def words(self, unit: str) -> str:
        """`unit` is what a point is called."""
        reasons = dict.fromkeys(self._words_for(each, unit) for each in self._reasons)
        return ", and ".join(reasons) or f"{self.formula.text} holds"

    def _words_for(self, clause: Clause, unit: str) -> str:
        if clause.verb in READY_MADE:
            sizes = (abs(self._tracker.value_of(term.node)) for term in clause.terms[:2])
            return READY_MADE[clause.verb].words.format(*sizes, unit=unit)
        if len(clause.terms) == 1:
            return f"{clause.terms[0].text} {clause.verb}"
        subject, other = clause.terms
        verb = clause.verb
        if subject.node.is_constant:
            other, subject = clause.terms
            verb = _OTHER_WAY.get(verb, verb)
        if subject.text == "trend":
            return f"the trend is {_TRENDS[int(self._tracker.value_of(subject.node))]}"
        value = self._number(subject, like=subject)
        limit = self._number(other, like=subject)
        if not other.node.is_constant:
            limit = f"{WORDS.get(other.text, other.text)} ({limit})"
        if subject.text in ("price", "close"):  # It may be a temperature.
            return f"{value} {verb} {limit}"
        return f"{WORDS.get(subject.text, subject.text)} ({value}) {verb} {limit}"

    def _number(self, term: Term, like: Term) -> str:
        return value_text(self._tracker.value_of(term.node), like.text)

    def levels(self) -> list[float]:
        """What the price was compared with, but for the channel."""
        levels = []
        for clause in self._reasons:
            if len(clause.terms) != 2:
                continue
            others = [term for term in clause.terms if term.text not in PRICES]
            if len(others) == 1 and not (others[0].is_truth or others[0].text.startswith("line_")):
                levels.append(self._tracker.value_of(others[0].node))
        return list(dict.fromkeys(levels))

    def channel(self) -> dict[str, float] | None:
        """After a breakout, the one that was left."""
        wanted = max([Channel.NONE, *(clause.channel for clause in self._reasons)])
        if wanted is Channel.NONE:
            return None
        channel = self._tracker.channel(of_the_point_before=wanted is Channel.LEFT)
        return channel._asdict() if channel else None
