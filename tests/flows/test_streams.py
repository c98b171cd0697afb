"""A batch's columns, against the same worked out packet by packet."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.streams import Streams

# A packet's connection, its offset in segments, and how many it holds.
PATHS = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 9), st.integers(1, 3)), min_size=1)


def half(sent, side):
    packets = np.zeros(len(sent), p.PACKET)
    packets["time_ns"], packets["flags"] = 1 + np.arange(len(sent)), p.TCP | p.ACK
    for packet, (flow, offset, count) in zip(packets, sent, strict=True):
        packet["ports"] = (5000 + flow << 16 | 80) if side == 0 else (80 << 16 | 5000 + flow)
        packet["seq"], packet["payload_bytes"] = (100 * offset - 400) % 2**32, 100 * count
    return packets


@given(st.lists(st.tuples(PATHS, PATHS), min_size=1, max_size=4))
def test_a_packet_is_out_of_sequence_if_its_own_stream_has_been_as_far(conversations):
    paths = [sent for both in conversations for sent in both]
    streams = Streams.from_paths([half(sent, at % 2) for at, sent in enumerate(paths)])
    for path, sent in enumerate(paths):
        old = [
            row
            for row, (flow, offset, count) in enumerate(sent)
            if any(f == flow and o + c >= offset + count for f, o, c in sent[:row])
        ]
        at = streams.rows_of_path(path, streams.data.edges)
        rows = streams.data.row[at] - streams.path_edges[path]
        assert sorted(rows) == list(range(len(sent)))
        assert sorted(rows[streams.new_bytes[at] == 0]) == old


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 99) | st.just(np.nan)), min_size=1))
def test_each_groups_least_and_median_are_numpys(pairs):
    group, values = (
        np.array([pair[0] for pair in pairs]),
        np.array([pair[1] for pair in pairs], float),
    )
    computed = zip(groups.minimum(values, group, 5), groups.quantile(values, group, 5), strict=True)
    for number, both in enumerate(computed):
        own = values[(group == number) & ~np.isnan(values)]
        expected = (
            (own.min(), np.quantile(own, 0.5, method="inverted_cdf")) if len(own) else (np.nan,) * 2
        )
        np.testing.assert_array_equal(both, expected)
