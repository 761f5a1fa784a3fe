"""What a condition means. Only the syntax that is named here is allowed."""

import ast
import numbers
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from ..errors import UsageError
from ..report.wording import SIDES
from ..settings import Settings
from .formula import Channel, Clause, Formula, Term
from .nodes import Fact, Node, Operation, in_order
from .syntax import Syntax
from .vocabulary import FACTS, FUNCTIONS, NAMES, READY_MADE

DEEPEST = 40
LONGEST_WINDOW = 20_000
MOST_REMEMBERED = 100_000  # Points, in all the windows of one condition.
_LARGEST_NUMBER = 1e200

_ARITHMETIC = {
    ast.Add: (Operation.ADD, operator.add),
    ast.Sub: (Operation.SUBTRACT, operator.sub),
    ast.Mult: (Operation.MULTIPLY, operator.mul),
    ast.Div: (Operation.DIVIDE, operator.truediv),
}
_WINDOWS = {
    "prev": Operation.PREVIOUS,
    "change": Operation.PREVIOUS,
    "mean": Operation.MEAN,
    "highest": Operation.HIGHEST,
    "lowest": Operation.LOWEST,
}
_ALLOWED = "only names, numbers, + - * /, comparisons, and, or, not, and functions such as mean(price, 20) are allowed"


class _Comparison(NamedTuple):
    operation: Operation
    is_swapped: bool
    is_negated: bool
    verb: str
    opposite: str


_COMPARISONS = {
    ast.Lt: _Comparison(Operation.LESS, False, False, "is below", "is at least"),
    ast.LtE: _Comparison(Operation.LESS_OR_EQUAL, False, False, "is at most", "is above"),
    ast.Gt: _Comparison(Operation.LESS, True, False, "is above", "is at most"),
    ast.GtE: _Comparison(Operation.LESS_OR_EQUAL, True, False, "is at least", "is below"),
    ast.Eq: _Comparison(Operation.EQUAL, False, False, "is", "is not"),
    ast.NotEq: _Comparison(Operation.EQUAL, False, True, "is not", "is"),
}


class _Place(NamedTuple):
    """Where in a condition a part stands."""

    depth: int = 0
    timeframe: str | None = None
    is_in_a_term: bool = False  # Then it is not shown on its own.
    is_in_on: bool = False
    is_negated: bool = False


def read_formula(text: object, label: str, params: Mapping[str, Any], timeframes: Sequence[str] | None) -> Formula:
    """`label` says where the user gave it. `timeframes` are the run's names, or None where they are not known yet.

    >>> [term.text for term in read_formula("price > 2 * mean(price, n)", "--where", {"n": 20}, ["tick"]).terms]
    ['price', 'mean(price, n)']
    """
    syntax = Syntax(text, label)
    return _Reader(syntax, params, timeframes).formula()


def read_condition(text: object, label: str, params: Mapping[str, Any], timeframes: Sequence[str] | None) -> Formula:
    """One that holds or does not."""
    syntax = Syntax(text, label)
    formula = _Reader(syntax, params, timeframes).formula()
    if not formula.is_truth:
        raise syntax.mistake(syntax.tree, _no_truth(syntax.text))
    return formula


def refuse_unused(params: Iterable[str], formulas: Iterable[Formula]) -> None:
    used = frozenset().union(*(formula.params for formula in formulas))
    for name in params:
        if name in NAMES or name in FUNCTIONS:
            raise UsageError(f"--param {name} has a name that conditions know already; call it something else")
        if name not in used:
            raise UsageError(f"--param {name} has no effect, since no condition uses it; use it, or drop it")


def _no_truth(text: str) -> str:
    example = "trend == up" if text == "trend" else f"{text[:40]} > 0"
    return f"this is a number, where a condition is needed; compare it, as in `{example}`"


class _Reader:
    def __init__(self, syntax: Syntax, params: Mapping[str, Any], timeframes: Sequence[str] | None) -> None:
        self._syntax = syntax
        self._params = params
        self._timeframes = timeframes
        self._terms: dict[str, Term] = {}
        self._clauses: list[Clause] = []
        self._used_params: set[str] = set()

    def formula(self) -> Formula:
        syntax = self._syntax
        whole = self._read(syntax.tree, _Place())
        nodes = in_order([whole.node])
        if not any(each.operation is Operation.FACT for each in nodes):
            raise syntax.mistake(syntax.tree, "this is the same on every point; use a name such as price")
        if sum(each.number for each in nodes if each.operation in _WINDOWS.values()) > MOST_REMEMBERED:
            raise syntax.mistake(syntax.tree, f"its windows have over {MOST_REMEMBERED:,} points in all; shorten them")
        terms = tuple(self._terms.values())
        clauses = tuple(self._clauses)
        return Formula(syntax.text, whole.node, whole.is_truth, terms, clauses, frozenset(self._used_params))

    def _read(self, part: ast.expr, place: _Place) -> Term:
        if place.depth > DEEPEST:
            raise self._syntax.mistake(part, f"it is nested over {DEEPEST} deep; simplify it")
        place = place._replace(depth=place.depth + 1)
        match part:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return self._number(part, value, place)
            case ast.Name():
                return self._name(part, place)
            case ast.Call(func=ast.Name() as function):
                return self._call(part, function, place)
            case ast.BinOp() if type(part.op) in _ARITHMETIC:
                return self._arithmetic(part, place)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._signed(part, place)
            case ast.UnaryOp(op=ast.Not()):
                operand = self._truth(part.operand, place._replace(is_negated=not place.is_negated))
                return self._term(part, _node(Operation.NOT, place, operand), is_truth=True)
            case ast.BoolOp():
                operation = Operation.AND if isinstance(part.op, ast.And) else Operation.OR
                truths = [self._truth(each, place) for each in part.values]
                return self._term(part, _joined(operation, truths, place), is_truth=True)
            case ast.Compare() if all(type(each) in _COMPARISONS for each in part.ops):
                return self._compare(part, place)
        raise self._syntax.mistake(part, _advice_on(part))

    def _term(self, part: ast.expr, node: Node, is_truth: bool = False) -> Term:
        return Term(self._syntax.text_of(part), node, is_truth)

    def _shown(self, term: Term, place: _Place) -> Term:
        if not place.is_in_a_term:
            self._terms.setdefault(term.text, term)
        return term

    def _tell(self, node: Node, verb: str, terms: Sequence[Term], place: _Place) -> None:
        if not place.is_in_a_term:
            self._clauses.append(Clause(node, not place.is_negated, verb, tuple(terms), _channel_for(terms)))

    def _truth(self, part: ast.expr, place: _Place) -> Node:
        term = self._read(part, place)
        if not term.is_truth:
            raise self._syntax.mistake(part, _no_truth(term.text))
        return term.node

    def _constant(self, part: ast.expr, value: float, place: _Place) -> Term:
        if not abs(value) <= _LARGEST_NUMBER:
            raise self._syntax.mistake(part, f"a number must be at most {_LARGEST_NUMBER:g} in size")
        return self._term(part, _constant(float(value), place))

    def _number(self, part: ast.expr, value: float, place: _Place) -> Term:
        self._constant(part, value, place)
        return self._constant(part, self._syntax.number_of(part, value), place)

    def _name(self, part: ast.Name, place: _Place) -> Term:
        name = part.id
        if name in SIDES:
            return self._constant(part, SIDES[name], place)
        if name in READY_MADE:
            return self._ready_made(part, place)
        if name in FACTS or name == "off_peak":
            return self._shown(self._term(part, _known(name, place)), place)
        if name in self._params:
            return self._param(part, place)
        if name in FUNCTIONS:
            raise self._syntax.mistake(part, f"{name} is a function; write {FUNCTIONS[name]}")
        known = [*NAMES, *self._params]
        nearest = get_close_matches(name.lower(), known, 1)
        nearest = [each for each in known if each == f"line_{name.lower()}"] or nearest
        hint = f"did you mean {nearest[0]}?" if nearest else "the value is called price, whatever it measures."
        raise self._syntax.mistake(part, f"{name} is not known; {hint} A number of your own needs --param {name}=...")

    def _param(self, part: ast.Name, place: _Place) -> Term:
        value = self._params[part.id]
        self._used_params.add(part.id)
        if isinstance(value, str) and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?%", value):
            value = float(f"{value[:-1]}e-2")
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self._syntax.mistake(part, f"--param {part.id} must be a number, not {value!r:.40}")
        return self._constant(part, value, place)  # type: ignore[arg-type]

    def _ready_made(self, part: ast.Name, place: _Place) -> Term:
        inner = _Reader(Syntax(READY_MADE[part.id].text, part.id), {}, self._timeframes)
        node = inner._truth(inner._syntax.tree, _Place(timeframe=place.timeframe))
        terms = [self._shown(each._replace(is_detail="(" in each.text), place) for each in inner._terms.values()]
        if not place.is_negated:
            self._tell(node, part.id, terms, place)
        return self._term(part, node, is_truth=True)

    def _arithmetic(self, part: ast.BinOp, place: _Place) -> Term:
        operation, calculate = _ARITHMETIC[type(part.op)]
        left = self._read(part.left, place).node
        right = self._read(part.right, place).node
        if operation is Operation.DIVIDE and right.is_constant and right.number == 0:
            raise self._syntax.mistake(part.right, "nothing can be divided by 0")
        if left.is_constant and right.is_constant:
            return self._constant(part, calculate(left.number, right.number), place)
        return self._term(part, _node(operation, place, left, right))

    def _signed(self, part: ast.UnaryOp, place: _Place) -> Term:
        sign = -1.0 if isinstance(part.op, ast.USub) else 1.0
        operand = self._read(part.operand, place).node
        if operand.is_constant:
            return self._constant(part, sign * operand.number, place)
        return self._term(part, _node(Operation.MULTIPLY, place, _constant(sign, place), operand))

    def _compare(self, part: ast.Compare, place: _Place) -> Term:
        sides = [self._read(each, place) for each in (part.left, *part.comparators)]
        truths = []
        for sign, left, right in zip(part.ops, sides, sides[1:], strict=False):
            comparison = _COMPARISONS[type(sign)]
            truths.append(_compared(comparison, left.node, right.node, place))
            self._tell(truths[-1], comparison.opposite if place.is_negated else comparison.verb, (left, right), place)
        return self._term(part, _joined(Operation.AND, truths, place), is_truth=True)

    def _call(self, part: ast.Call, function: ast.Name, place: _Place) -> Term:
        name = function.id
        if name not in FUNCTIONS:
            raise self._syntax.mistake(function, _advice_on_function(name))
        counts = {"abs": (1,), "prev": (1, 2)}.get(name, (2,))
        if part.keywords or len(part.args) not in counts:
            raise self._syntax.mistake(part, f"write it as {FUNCTIONS[name]}")
        if name == "abs":
            return self._term(part, _node(Operation.ABS, place, self._read(part.args[0], place).node))
        if name.startswith("crosses"):
            return self._crossing(part, name.removeprefix("crosses_"), place)
        inside = place._replace(is_in_a_term=True)
        term = self._on(part, inside) if name == "on" else self._window(part, name, inside)
        if term.is_truth:
            self._tell(term.node, "does not hold" if place.is_negated else "holds", [term], place)
        return self._shown(term, place)

    def _crossing(self, part: ast.Call, side: str, place: _Place) -> Term:
        left, right = (self._read(each, place) for each in part.args)
        is_beyond = _compared(_COMPARISONS[ast.Gt if side == "above" else ast.Lt], left.node, right.node, place)
        was_beyond = Node(Operation.PREVIOUS, (is_beyond,), 1, place.timeframe)
        node = _node(Operation.AND, place, is_beyond, _node(Operation.NOT, place, was_beyond))
        if not place.is_negated:
            self._tell(node, f"crossed {side}", (left, right), place)
        return self._term(part, node, is_truth=True)

    def _window(self, part: ast.Call, name: str, place: _Place) -> Term:
        operand = self._read(part.args[0], place)
        length = self._length(part.args[1], place) if len(part.args) > 1 else 1
        node = Node(_WINDOWS[name], (operand.node,), length, place.timeframe)
        if name == "change":
            node = _node(Operation.CHANGE, place, operand.node, node)
        return self._term(part, node, operand.is_truth and name in ("prev", "highest", "lowest"))

    def _length(self, part: ast.expr, place: _Place) -> int:
        node = self._read(part, place).node
        if not (node.is_constant and node.number.is_integer() and 1 <= node.number <= LONGEST_WINDOW):
            raise self._syntax.mistake(part, f"a window must be a whole number of points, from 1 to {LONGEST_WINDOW:,}")
        return int(node.number)

    def _on(self, part: ast.Call, place: _Place) -> Term:
        if place.is_in_on:
            raise self._syntax.mistake(part, "on() cannot be inside another on(); put them side by side")
        timeframe = self._timeframe(part.args[0])
        inner = self._read(part.args[1], place._replace(timeframe=timeframe, is_in_on=True))
        node = inner.node if timeframe is None else _node(Operation.IMPORT, place, inner.node)
        return self._term(part, node, inner.is_truth)

    def _timeframe(self, part: ast.expr) -> str | None:
        """None for the run's first."""
        if not (isinstance(part, ast.Constant) and isinstance(part.value, str)):
            raise self._syntax.mistake(part, 'the length of the bars comes first, in quotes, as in on("1d", price)')
        try:
            name = Settings(every=part.value).timeframe
        except UsageError as error:
            raise self._syntax.mistake(part, str(error)) from None
        if self._timeframes is None:
            return name
        if name not in self._timeframes:
            options = " ".join(f"--every {each}" for each in (*self._timeframes, name))
            raise self._syntax.mistake(part, f"the run has no timeframe {name}; give {options}")
        return None if name == self._timeframes[0] else name


def _channel_for(terms: Sequence[Term]) -> Channel:
    of_the_line = [term.text for term in terms if term.node.needs_line and "line_" in term.text]
    if any("line_breakout" in text or "prev(line_" in text for text in of_the_line):
        return Channel.LEFT
    return Channel.CURRENT if of_the_line else Channel.NONE


def _node(operation: Operation, place: _Place, *operands: Node) -> Node:
    return Node(operation, operands, timeframe=place.timeframe)


def _constant(value: float, place: _Place) -> Node:
    return Node(Operation.CONSTANT, (), value, place.timeframe)


def _joined(operation: Operation, truths: Sequence[Node], place: _Place) -> Node:
    joined = truths[0]
    for truth in truths[1:]:
        joined = _node(operation, place, joined, truth)
    return joined


def _compared(comparison: _Comparison, left: Node, right: Node, place: _Place) -> Node:
    operands = (right, left) if comparison.is_swapped else (left, right)
    node = _node(comparison.operation, place, *operands)
    return _node(Operation.NOT, place, node) if comparison.is_negated else node


def _known(name: str, place: _Place) -> Node:
    """A share of a price means something only while prices are positive."""
    price = Node(Operation.FACT, (), Fact.PRICE, place.timeframe)
    if name == "off_peak":
        node = _node(Operation.CHANGE, place, price, _node(Operation.PEAK, place, price))
    else:
        node = Node(Operation.FACT, (), FACTS[name], place.timeframe)
    if name not in ("off_peak", "line_rate"):
        return node
    are_positive = _node(Operation.LESS, place, _constant(0.0, place), _node(Operation.TROUGH, place, price))
    return _node(Operation.ONLY_IF, place, node, are_positive)


def _advice_on(part: ast.expr) -> str:
    match part:
        case ast.Tuple():
            return "write numbers without commas, as in 1000.5, and join conditions with `and`"
        case ast.Constant(value=str()):
            return "write names without quotes, as in `trend == up`"
        case ast.Subscript():
            return "write an earlier value as prev(price, 1)"
    return _ALLOWED


def _advice_on_function(name: str) -> str:
    if name in NAMES:
        return f"{name} is no function; write it without brackets"
    elsewhere = {"sma": "mean", "ma": "mean", "avg": "mean", "average": "mean", "max": "highest", "min": "lowest"}
    elsewhere |= {"shift": "prev", "crossover": "crosses_above", "crossunder": "crosses_below"}
    nearest = get_close_matches(elsewhere.get(name.lower(), name.lower()), FUNCTIONS, 1)
    if nearest:
        return f"there is no function {name}; did you mean {FUNCTIONS[nearest[0]]}?"
    return f"there is no function {name}; there are {', '.join(FUNCTIONS)}"
