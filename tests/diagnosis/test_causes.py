"""Each cause, on made-up intervals: what shows it, and what must not."""

import numpy as np
import pytest

from nettimer.diagnosis import breakdown, stats
from nettimer.diagnosis.features import IntervalFeatures, PathFacts
from nettimer.diagnosis.stats import INTERVAL, TOTALS, TransferStats, join_stats
from nettimer.result import PARTS

MS, NAN, COUNT = 1e6, np.nan, 20
# A long transfer at a tenth of 50 Mb/s, with an open window and an idle RTT of 40 ms.
SLOW = {
    "weight_ns": 1e8, "rate_bps": 5e6, "rtt_ns": 41 * MS, "ack_path_delay_ns": NAN,
    "window_fill": 0.2,
    "window_bytes": 125e3, "has_retransmitted": 1, "capacity_bps": 50e6,
}  # fmt: skip
WINDOW = {"window_fill": 1, "window_bytes": 25e3}
QUEUE, LOSSES = {"rtt_ns": 150 * MS}, {"retransmitted_bytes": 20_000, "losses": 9}
SPURIOUS = {**LOSSES, "spurious_bytes": 19_000}
SHARE = {"rate_bps": np.linspace(4.8e6, 5.2e6, COUNT)}
FLIGHTS = {"growth": 0.5, "idle_share": 0.3}
CASES = [
    ("capacity", {"rate_bps": 47e6}),
    ("capacity", {"rate_bps": 47e6, "rtt_ns": 300 * MS, **WINDOW}),
    ("receiver", {"shrunk_window_fill": 1, **WINDOW}),
    ("receive_window", WINDOW),
    ("unexplained", {**WINDOW, "window_bytes": 250e3}),  # ten would have fitted in the time
    ("unexplained", {**WINDOW, "rtt_ns": 200 * MS, "capacity_bps": NAN}),
    ("slow_start", FLIGHTS),
    ("unexplained", {**FLIGHTS, "capacity_bps": NAN}),  # perhaps a slow line, and full
    ("sender", {"growth": 0.5}),  # a young reply, but at an even pace
    ("other_traffic", {**QUEUE, **SHARE}),
    ("other_traffic", {"rtt_ns": 50 * MS, **LOSSES, **SHARE}),
    ("other_traffic", {"host_traffic_bps": 42e6}),
    ("other_traffic", {"available_bps": 5e6, **SHARE}),
    ("other_traffic", {**QUEUE, **SHARE, "idle_share": 0.9, "ack_path_delay_ns": 0}),
    (
        "unexplained",
        {**SHARE, "rtt_ns": 3e9, "idle_share": 0.9, "ack_path_delay_ns": 0},
    ),  # or outages
    ("ack_path", {**QUEUE, "idle_share": 0.9, "ack_path_delay_ns": 100 * MS}),
    ("unexplained", {**QUEUE, **SHARE, "idle_share": 0.9}),  # it could be on either way
    ("unexplained", {**QUEUE, **SHARE, "varies": True}),  # a radio's own dip
    ("unexplained", {**SHARE, "rtt_ns": 50 * MS}),  # Wi-Fi adds as much
    ("unexplained", {**QUEUE, **SHARE, "capacity_bps": NAN}),
    ("loss", LOSSES),
    ("loss", {**LOSSES, "capacity_bps": NAN, "idle_share": 0.6}),
    # The 12 ms are one packet's time on the link.
    (
        "loss",
        {
            **LOSSES,
            "retransmitted_bytes": 200_000,
            "capacity_bps": 1e6,
            "rate_bps": 5e5,
            "rtt_ns": 52 * MS,
        },
    ),
    ("unexplained", {**LOSSES, "capacity_bps": NAN}),  # steady and never idle, as a full line is
    (
        "unexplained",
        {**LOSSES, "retransmitted_bytes": 4000, "rate_bps": 3e5},
    ),  # they would allow far more
    ("unexplained", {**LOSSES, "losses": 1}),
    ("loss", {**LOSSES, "losses": 2}),
    ("unexplained", {**LOSSES, "losses": 2, "rate_bps": 25e6}),  # slow start may have overshot
    ("unexplained", {**LOSSES, "has_retransmitted": 0}),
    ("reordering", {**SPURIOUS, "reordered": 5}),
    ("unexplained", SPURIOUS),  # a timer that fires early
    ("sender", {}),
    ("sender", {"capacity_bps": NAN}),
    ("unexplained", {"rate_bps": np.linspace(3e6, 9e6, COUNT)}),  # TCP is still finding its rate
    ("unexplained", {"rate_bps": np.tile([3e6, 4e6, 5e6, 6e6, 7e6], 4)}),  # after rare losses
    ("ecn", {"ecn_marks": 30}),
    ("unexplained", {"ecn_marks": 30, "rtt_ns": 50 * MS}),  # an AQM with a queue to manage
    ("unexplained", QUEUE),  # no share is so exact: a shaper holds this one connection
    ("unexplained", {"capacity_bps": NAN, "is_rtt_idle": False}),
    ("unexplained", {"window_fill": NAN}),
]


def stats_of(values):
    intervals, totals = np.zeros(COUNT, INTERVAL), np.zeros(1, TOTALS)
    intervals["start_ns"], intervals["stop_ns"] = np.arange(COUNT) * 10**8 + [[0], [10**8]]
    for name in values.keys() & INTERVAL.names:
        intervals[name] = values[name]
    usual = {"sent_bytes": 2 * 10**6, "segment_bytes": 1448, "is_rtt_idle": True}
    for name in (every := usual | values | {"rtt_ns": 40 * MS}).keys() & TOTALS.names:
        totals[name] = every[name]
    return TransferStats(totals, intervals)


def breakdown_of(changes):
    values = SLOW | changes
    facts = {name: np.full(COUNT, values[name]) for name in values.keys() & PathFacts._fields}
    return breakdown.compute(
        IntervalFeatures(stats_of(values), PathFacts.unknown(COUNT)._replace(**facts))
    )


@pytest.mark.parametrize(("cause", "changes"), CASES)
def test_a_cause_needs_its_evidence(cause, changes):
    assert {PARTS[part] for part in breakdown_of(changes).part} == {cause}


@pytest.mark.parametrize(
    ("rival", "main"), [("growth", "receive_window"), ("ecn_marks", "unexplained")]
)
def test_only_the_start_is_no_rival_to_the_largest_part(rival, main):
    """Of 2 s, the window holds 0.9, the rival 0.7, and a slow reader the rest."""
    part = np.repeat([0, 1, 2], [7, 9, 4])
    changes = {
        "window_bytes": 25e3,
        "window_fill": part > 0,
        "shrunk_window_fill": part == 2,
        "idle_share": 0.3,
    }
    changes[rival] = (part == 0) * 0.5 if rival == "growth" else 30
    assert PARTS[breakdown_of(changes).main[0]] == main


def test_losses_clear_the_link_only_where_it_is_known_to_have_had_room():
    assert breakdown_of(LOSSES).savable_ns[0] == 0
    assert np.isnan(breakdown_of({**LOSSES, "is_policed": True}).savable_ns[0])
    assert np.isnan(breakdown_of({**LOSSES, "capacity_bps": NAN, "idle_share": 0.6}).savable_ns[0])


def test_a_long_transfer_is_thinned_but_keeps_its_time_and_its_shares():
    whole = join_stats([stats_of(SLOW | {"window_fill": at % 4 == 0}) for at in range(100)])
    assert len(whole.intervals) <= 240 and whole.waited_ns[0] == pytest.approx(200e9, abs=1000)
    assert np.average(
        whole.intervals["window_fill"], weights=whole.intervals["weight_ns"]
    ) == pytest.approx(0.25, abs=0.03)


def test_a_population_keeps_fewer_intervals_each_and_all_its_time(monkeypatch):
    monkeypatch.setattr(stats, "_MAX_TOTAL_INTERVALS", 500)
    many_clients = [stats_of(SLOW | {"pair": pair}) for pair in range(50)]
    whole = join_stats(many_clients)
    assert len(whole.intervals) <= 500
    assert whole.waited_ns == pytest.approx([2e9] * 50, abs=1000)
