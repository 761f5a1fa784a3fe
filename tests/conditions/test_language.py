"""What a condition may say, and how a mistake in one is told."""

import math
from random import Random

import pandas as pd
import pytest

from stream_omslr import Monitor, UsageError, backtest, features, scan, sweep
from stream_omslr.conditions.language import read_formula
from stream_omslr.conditions.vocabulary import FUNCTIONS, NAMES, READY_MADE

from ..helpers import ROOT, cli, walk


def values(text, prices, **options):
    return features(prices, add={"x": text}, **options)["x"].tolist()


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("price > 3 and line_slop > 0", 15, "did you mean line_slope?"),
        ("slope > 0", 1, "did you mean line_slope?"),
        ("temp > -12", 1, "the value is called price"),
        ("price > sma(price, 20)", 9, "did you mean mean(x, n)?"),
        ("price > mean(price)", 9, "write it as mean(x, n)"),
        ("price > mean(price, 2.5)", 21, "a whole number of points"),
        ("price > mean(price, 20001)", 21, "from 1 to 20,000"),
        ("price > prev(price, -1)", 21, "from 1 to 20,000"),
        ("price > mean(price, line_age)", 21, "a whole number of points"),
        ("price > 1 && price < 2", 11, "write `and`"),
        ("trend = up", 7, "write =="),
        ("trend == 'up'", 10, "without quotes"),
        ("price > 1,000", 1, "without commas"),
        ("price % 2 > 0", 7, "% only follows a number"),
        ("price > 5 % 2", 11, "% only follows a number"),
        ("line_r2% > 80", 8, "% only follows a number"),
        ("price > $5", 9, "without its currency"),
        ("price > (5", 9, "brackets do not match"),
        ("price > 5 # and more", 11, "no comment"),
        ("price / 0 > 1", 9, "divided by 0"),
        ("line_slope", 1, "compare it"),
        ("price > 1 and trend", 15, "trend == up"),
        ("1 < 2", 1, "the same on every point"),
        ("price > 1e999", 9, "at most 1e+200"),
        ('price > on("1d", price)', 12, "give --every tick --every 1d"),
        ('on("tick", on("tick", price)) > 1', 12, "inside another"),
        ("__import__('os').system('x')", 1, "are allowed"),
        ("price.real > 1", 1, "are allowed"),
        ("(lambda: 1)() > price", 1, "are allowed"),
        ("price ** 9 ** 9 > 1", 1, "are allowed"),
        ("-" * 50 + "price > 1", 41, "nested over 40 deep"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, place, advice):
    with pytest.raises(UsageError) as error:
        scan([1.0], where=text)
    said, shown, marks = str(error.value).splitlines()
    assert said.startswith(f"--where, at character {place}: ") and advice in said
    assert shown[marks.index("^")] == text[place - 1]


def test_the_limits_of_length_memory_and_count():
    with pytest.raises(UsageError, match="the limit is 1,000"):
        scan([1.0], where="price > 1" + " or price > 1" * 80)
    with pytest.raises(UsageError, match="over 100,000 points in all"):
        scan([1.0], where=" and ".join(f"price > mean(price, {20_000 - n})" for n in range(6)))
    with pytest.raises(UsageError, match="nested too deeply"):
        scan([1.0], where="(" * 300 + "price" + ")" * 300)
    with pytest.raises(UsageError, match="the limit is 100"):
        Monitor(alerts=[f"price > {n}" for n in range(101)])
    with pytest.raises(UsageError, match="two alerts are called 'a'"):
        Monitor(alerts=["a: price > 1", "a: price > 2"])
    assert values("0<" * 480 + "price", [1.0]) == [False]


def test_any_text_is_read_or_refused():
    dice = Random(0)
    pieces = [*NAMES, *(f"{name}(" for name in FUNCTIONS), *"()),,+-*/<>%.:[]{}'\"\\@!=\0\n\té\ud800"]
    pieces += [
        "and",
        "or",
        "not",
        "if",
        "else",
        "in",
        "is",
        "lambda",
        "None",
        "1",
        "20",
        "3%",
        "1e400",
        "0x9",
        "1j",
        '"1d"',
    ]
    sound = ["price", ">", "mean(", "prev(", "high", ")", ",", "20", ")", "*", "3%", "and", "not", "pullback"]
    read = 0
    for _ in range(6000):
        words = list(sound)
        for _ in range(dice.choice([1, 1, 2, 9])):
            at = dice.randrange(len(words) + 1)
            words[at : at + dice.randrange(3)] = dice.choices(pieces, k=dice.randrange(3))
        try:
            read += bool(read_formula(dice.choice([" ", " ", ""]).join(words), "--where", {}, ["tick", "1d"]))
        except UsageError as error:
            str(error).encode()
    assert 100 < read < 3000


def test_per_cent_is_exact_and_binds_to_its_number():
    assert values("price == 7%", [0.07, 7.0]) == [True, False]
    assert values("price * 3% - 1", [100.0]) == [2.0]
    assert values("price > limit", [0.02, 0.04], param={"limit": "3%"}) == [False, True]


def test_what_is_not_known_never_matches():
    prices = [1.0, 2.0, 3.0]
    assert values("not price < mean(price, 3)", prices) == [False, False, True]
    assert values("price != prev(price)", prices) == [False, True, True]
    assert values("price > 1 or volume > 0", prices) == [False, True, True]
    assert values("1 / (price - 2) < 5", prices) == [True, False, True]
    assert values("crosses_above(price, 0)", prices) == [False] * 3


def test_a_rise_under_zero_is_a_positive_change():
    first, rise = values("change(price, 1)", [-20.0, -10.0])
    assert math.isnan(first) and rise == 0.5


def test_a_price_that_stands_still_equals_its_mean_even_after_a_huge_one():
    assert all(values("price == mean(price, 7)", [1e90, *[0.1] * 40])[7:])


def test_the_docs_spell_out_the_ready_made_conditions():
    page = (ROOT / "docs/conditions.md").read_text(encoding="utf-8")
    assert all(f"`{each.text}`" in page for each in READY_MADE.values())
    assert all(name in page for name in (*NAMES, *FUNCTIONS))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scan", "--param", "n=2"], "no condition uses it"),
        (["replay", "--alert", "price > n", "--param", "n=x"], "must be a number"),
        (["replay", "--alert", "price > 1", "--param", "price=2"], "call it something else"),
        (["replay", "--hold"], "no effect without --every"),
        (["backtest", "--enter", "pullback"], "--enter needs --exit"),
        (["backtest", "--enter", "pullback", "--exit", "price > 1", "--strategy", "a.py"], "one or the other"),
        (["backtest", "--enter", "pullback", "--exit", "price > 1", "--allow-short"], "only buys"),
        (["backtest", "--enter", "pullback", "--exit", "price > 1", "--sweep", "n=1,2"], "no condition uses it"),
    ],
)
def test_what_would_do_nothing_is_refused(arguments, cause):
    result = cli(*arguments, "sample:wti")
    assert result.code == 2 and cause in result.err


def test_a_strategys_own_parameter_may_have_the_name_of_a_newer_option():
    def keeping(market, hold, exit):
        return float(market.index % exit < hold)

    table = sweep(pd.Series(walk(200)), keeping, {"hold": [2, 3], "exit": [9]})
    assert sorted(table["hold"]) == [2, 3] and backtest(walk(200), keeping, param={"hold": 2, "exit": 9}).fills.size
