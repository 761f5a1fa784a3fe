"""How an option's text becomes its value."""

import re
from contextlib import suppress
from typing import Any

import click

from ..errors import UsageError
from ..settings import LEAST_SPAN, MOST_SPAN, nanoseconds, read_rate


class Duration(click.ParamType):
    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            nanoseconds("0" if value in ("tick", "none") else value)
        except UsageError as error:
            self.fail(str(error), param, ctx)
        return "0" if value in ("tick", "none") else str(value)


class Rate(click.ParamType):
    name = "rate"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        with suppress(ValueError):
            return float(value)
        try:
            read_rate(value)
        except UsageError as error:
            self.fail(str(error), param, ctx)
        return str(value)


class Penalty(click.ParamType):
    name = "penalty"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        with suppress(ValueError):
            if value == "auto" or 0 <= float(value) <= 1e200:
                return "auto" if value == "auto" else float(value)
        self.fail(f"{value!r:.40} is neither a number from 0 to 1e200 nor auto", param, ctx)


class Span(click.ParamType):
    name = "span"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        if str(value).isdecimal():
            return click.IntRange(LEAST_SPAN, MOST_SPAN).convert(value, param, ctx)
        return Duration().convert(value, param, ctx)


class Percentage(click.ParamType):
    name = "percent"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        with suppress(ValueError):
            if 0 <= (percent := float(str(value).strip().removesuffix("%"))) <= 1e6:
                return percent
        self.fail(f"{value!r:.40} is not a percentage; write it like 3%", param, ctx)


class TimeOfDay(click.ParamType):
    name = "hh:mm"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not (match := re.fullmatch(r"([01]?\d|2[0-3])((?::[0-5]\d){1,2})", str(value).strip())):
            self.fail(f"{value!r:.40} is not a time of day; write it like 08:00", param, ctx)
        return match[1].zfill(2) + match[2]


def seconds(duration: str) -> float:
    return nanoseconds(duration) / 1e9
