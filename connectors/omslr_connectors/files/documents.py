"""JSON Lines, and the tables inside a JSON document as APIs and pandas nest them. XML gives one table."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any
from xml.etree import ElementTree

import msgspec

from ..errors import UsageError
from . import names
from .dates import days_of
from .rows import SAMPLE_ROWS, Row, Rows, as_cell

MAX_DOCUMENT = 128 * 2**20
MAX_DEPTH = 12
_HEADER_KEYS = ("columns", "column_names", "fields")

_decode = msgspec.json.Decoder().decode

Table = tuple[str, Callable[[], Iterator[Row]]]


def json_tables(head: str, whole: Callable[[int], str], lines: Callable[[], Iterator[str]]) -> list[Rows]:
    """`head` is how the text begins, and `whole` gives so many characters of it."""
    first, *others = [*filter(str.strip, head.split("\n", 50)[:50])][:3]
    if others and (
        _parsed(first) is not None
        or (len(first) > 20 and first[-1] != "," and all(isinstance(_parsed(line), dict) for line in others))
    ):
        return [Rows(lambda: _record_rows(_line_records(lines())), is_json=True)]
    if len(text := whole(MAX_DOCUMENT + 1)) > MAX_DOCUMENT:
        raise UsageError(f"a JSON document is limited to {MAX_DOCUMENT >> 20} MiB; save it as JSON Lines or CSV")
    try:
        document = json.loads(text)
    except RecursionError:
        raise UsageError(f"its JSON is nested too deeply: prices are looked for {MAX_DEPTH} levels down") from None
    except ValueError as error:
        raise UsageError(f"the JSON is damaged or cut short ({error}); fetch it again") from None
    tables = list(_tables(document, "", 0))
    if not tables and isinstance(document, dict) and any(key.lower() in ("price", "close") for key in document):
        tables = [("", partial(_record_rows, [document]))]
    if not tables:
        raise UsageError(f"it is a JSON document, not rows of prices: probably a saved error ({text[:100].strip()})")
    return [Rows(read, name, is_json=True) for name, read in tables]


def xml_table(whole: Callable[[int], str]) -> Rows:
    """A row for each element of the commonest kind, with its own values and the attributes of those around it."""
    if len(text := whole(MAX_DOCUMENT + 1)) > MAX_DOCUMENT or "<!DOCTYPE" in text:
        raise UsageError(f"XML is read up to {MAX_DOCUMENT >> 20} MiB, and with no DOCTYPE; save it as CSV")
    kinds: dict[tuple[str, int], list[dict[str, Any]]] = {}

    def visit(element: ElementTree.Element, around: dict[str, Any], depth: int) -> None:
        fields = {each.tag.rpartition("}")[2]: each.text for each in element if not (len(each) or each.attrib)}
        own = around | {name: value for name, value in element.attrib.items() if "}" not in name}
        if not (inner := [each for each in element if len(each) or each.attrib]):
            kinds.setdefault((element.tag, depth), []).append(own | fields)
        elif depth < MAX_DEPTH:
            for each in inner:
                visit(each, own, depth + 1)

    visit(ElementTree.fromstring(text.lstrip()), {}, 0)
    if len(records := max(kinds.values(), key=len, default=[])) < 2:
        raise UsageError("it is an XML document with no rows of prices in it; save the prices as CSV")
    return Rows(partial(_record_rows, records))


def _parsed(line: str) -> Any:
    try:
        return _decode(line)
    except (ValueError, RecursionError, msgspec.DecodeError):
        with suppress(ValueError, RecursionError):
            return json.loads(line)  # It takes NaN.
    return None


def _line_records(lines: Iterator[str]) -> Iterator[Any]:
    for value in map(_parsed, filter(str.strip, lines)):
        yield from value if isinstance(value, list) and value and _is_nested(value[0]) else [value]


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _flat(record: dict[str, Any], lead: str = "", depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        is_inner = isinstance(value, dict) and depth < MAX_DEPTH
        flat |= _flat(value, f"{lead}{key} ", depth + 1) if is_inner else {lead + key: value}
    return flat


def _record_rows(records: Iterable[Any]) -> Iterator[Row]:
    head = list(islice(records := iter(records), SAMPLE_ROWS))
    objects = [record for record in head if isinstance(record, dict)]
    is_deep = any(isinstance(value, dict) for record in objects for value in record.values())
    if keys := list(dict.fromkeys(key for record in objects for key in _flat(record))):
        yield keys
    for record in chain(head, records):
        if isinstance(record, dict):
            yield list(map(as_cell, map((_flat(record) if is_deep else record).get, keys)))
        else:
            yield list(map(as_cell, record)) if isinstance(record, list) else ["?"]


def _is_keyed_by_time(node: Any) -> bool:
    """Or by row number."""
    keys = list(islice(node, 5)) if isinstance(node, dict) else []
    return bool(keys) and all(re.fullmatch(r"-?\d+", key) or days_of(key) for key in keys)


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and not _is_nested(value[0])


def _columns_under(node: Any, length: int, depth: int) -> Iterator[tuple[str, list[Any]]]:
    if depth >= MAX_DEPTH or not (isinstance(node, dict | list) and node):
        return
    children = node.items() if isinstance(node, dict) else [("", node[0])]
    for key, value in children:
        if not _is_column(value):
            yield from _columns_under(value, length, depth + 1)
        elif len(value) == length:
            yield key, value


def _table(header: list[Any], rows: Callable[[], Iterable[Any]]) -> Callable[[], Iterator[Row]]:
    return lambda: (list(map(as_cell, row)) for row in chain([header], rows()))


def _own_name(node: dict[str, Any], name: str) -> str:
    meta = node["meta"] if isinstance(node.get("meta"), dict) else {}
    return next((v for k, v in (node | meta).items() if isinstance(v, str) and k.lower() in ("symbol", "ticker")), name)


def _tables(node: Any, name: str, depth: int) -> Iterator[Table]:
    if depth > MAX_DEPTH or not _is_nested(node) or not node:
        return
    if isinstance(node, list):
        inner = (each for value in node for each in _tables(value, name, depth + 1))
        if not _is_nested(node[0]):
            if depth == 0:
                yield name, lambda: ([as_cell(value)] for value in node)
        elif isinstance(node[0], dict) and not _is_record(node[0]):
            yield from inner
        else:
            yield name, partial(_record_rows, node)
        return
    name, values = _own_name(node, name), list(node.values())
    header = next(
        (node[key] for key in _HEADER_KEYS if _is_column(node.get(key)) or ("index" in node and key in node)), None
    )
    length = max((len(value) for value in values if _is_column(value)), default=0)
    columns = dict(_columns_under(node, length, depth)) if length else {}
    if (
        isinstance(header, list)
        and isinstance(data := node.get("data"), list)
        and all(isinstance(row, list) for row in data)
    ):
        index = node["index"] if isinstance(node.get("index"), list) else [None] * len(data)
        yield name, _table(["", *header], lambda: ([at, *row] for at, row in zip(index, data, strict=False)))
    elif _is_keyed_by_time(node) and not isinstance(values[0], list):
        yield (
            name,
            lambda: _record_rows({"": key} | (v if isinstance(v, dict) else {"price": v}) for key, v in node.items()),
        )
    elif all(_is_keyed_by_time(value) and not _is_nested(next(iter(value.values()))) for value in values):
        keys = list(dict.fromkeys(chain.from_iterable(values)))
        yield name, _table(["", *node], lambda: ([key, *(value.get(key) for value in values)] for key in keys))
    elif any(names.is_known(key) or key in ("c", "p") for key in columns) or len(columns) > 1:
        yield name, _table(list(columns), lambda: zip(*columns.values(), strict=True))
    else:
        for key, value in node.items():
            yield from _tables(
                value, name if name and names.is_ticker(name) and not names.is_ticker(key) else key, depth + 1
            )


def _is_record(node: dict[str, Any]) -> bool:
    """A row has numbers of its own, and no table."""
    values = _flat(node).values()
    has_number = any(
        isinstance(value, int | float) or (isinstance(value, str) and value[:1].isdigit()) for value in values
    )
    return has_number and not any(
        isinstance(v, list) and (len(v) > 8 or (len(v) > 1 and _is_nested(v[0]))) for v in values
    )
