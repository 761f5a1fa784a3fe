from datetime import UTC

import pytest
from omslr_connectors.times import parse_time

from stream_omslr.research.period import Period


@pytest.mark.parametrize(
    ("text", "first", "after"),
    [
        ("2020", "2020-01-01", "2021-01-01"),
        ("2021", "2021-01-01", "2022-01-01"),
        ("2020-02", "2020-02-01", "2020-03-01"),
        ("2020-12", "2020-12-01", "2021-01-01"),
        ("20201231", "2020-12-31", "2021-01-01"),
    ],
)
def test_a_year_a_month_or_a_day_stands_for_all_of_it(text, first, after):
    period = Period(text, text, UTC)
    assert (period.first, period.last) == (parse_time(first), parse_time(after) - 1)
