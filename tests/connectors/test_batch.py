import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

prices = st.floats(-9, 9)
ticks = st.lists(
    st.builds(
        Tick,
        st.sampled_from("ABC"),
        prices,
        st.none() | st.integers(-(2**62), 2**62),
        st.sampled_from([None, None, 0, 7, "x"]),
        st.none() | prices,
        st.none() | prices,
        st.integers(0, 1),
    ),
    max_size=6,
)


@given(st.lists(ticks, max_size=4), st.data())
def test_joining_and_picking_keep_every_field(parts, data):
    whole, batch = [tick for part in parts for tick in part], Batch.join([Batch.of(part) for part in parts])
    rows = data.draw(st.permutations(range(len(whole))))[: len(whole) // 2 + 1]
    picked = batch[np.array(rows, int)]
    assert (list(batch), list(batch[1:]), list(picked)) == (whole, whole[1:], [whole[row] for row in rows])
    assert picked.symbols == list(dict.fromkeys(tick.symbol for tick in picked))
    assert list(batch.only(frozenset("AC"))) == [tick for tick in whole if tick.symbol != "B"]
