"""A clock that is set during a capture costs no memory, and makes no wrong figure."""

import tracemalloc

import pytest
import synth
from conftest import TRUTH, capture
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nettimer

MAX_BYTES = 100_000_000
TO_1970 = 1.0


@pytest.mark.parametrize("end", ["rcv", "snd"])
@pytest.mark.parametrize("name", TRUTH)
@settings(max_examples=3)
@given(st.floats(0.1, 0.9), st.floats(-9, 0).map(lambda power: 10**power), st.booleans())
@example(0.5, TO_1970, True)
@example(0.5, TO_1970, False)
def test_a_step_either_way(name, end, place, size, is_forward):
    records = synth.records_of(capture(name, end))
    cut, step_ns = int(place * len(records)), int(size * (records[0][0] - 10**9))
    moved = [
        (time_ns - step_ns * ((at < cut) == is_forward), *rest)
        for at, (time_ns, *rest) in enumerate(records)
    ]
    content = synth.pcap(moved)
    tracemalloc.start()
    try:
        result = nettimer.analyze(content)
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()
    assert result.input.frames == len(records)
    if name in ("clean", "bbr", "grants", "lossy", "coalesced"):
        truth_bps = TRUTH[name]["capacity_bps"]
        assert result.paths[0].capacity_bps or name != "clean"
        assert (result.paths[0].capacity_bps or truth_bps) == pytest.approx(truth_bps, rel=0.1)
