import pytest

from benchmarks.soak import compare

from ..helpers import unix_only


@pytest.mark.slow
@unix_only
async def test_a_short_soak(tmp_path):
    rough, is_same_events, is_same_account = await compare(tmp_path, kills=40)
    assert is_same_events and is_same_account and len(rough.notified) > 200
    assert rough.faults["kills after new ticks"] > 10
    assert rough.faults["kills"] == 40
    assert rough.faults["cuts"] and rough.faults["raises"]
    assert not rough.faults["changed on the way"]
