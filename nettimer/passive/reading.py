"""A stretch of packets between two hosts to what it says of each direction. No state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.capture import packets as p
from nettimer.estimators.pipeline import estimate_capacity
from nettimer.flows import duplicates, ordering, vantage
from nettimer.flows.direction import Direction
from nettimer.flows.streams import Streams
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import Series
from nettimer.passive.methods import auto, paper
from nettimer.passive.options import Options
from nettimer.passive.transfers.account import Sight
from nettimer.pickling import by_position
from nettimer.tracking import series
from nettimer.tracking.tracker import LONG_IDLE_NS

_PIECE_PACKETS = 32_768  # in one direction; judged at once
_TWO_PLACES = (
    "Packets were seen twice, at two places on their path. Those nearer the receiver were used. "
    "For more, keep the captures apart and name the sender's with --sender."
)
_GLANCE_PACKETS = 200  # tell which direction carries more
_MAX_SILENCES = 16  # each piece costs a judgment
# With no bound beside them, these mean that nothing shows what reached the far end.
_UNDELIVERED = ReasonCode.AT_SENDER, ReasonCode.PROXIED, ReasonCode.SAMPLED, ReasonCode.NO_TIME
_STEPPED = "The capture's clock steps backwards. No sample spans a step."


@by_position
@dataclass(slots=True)
class Reading:
    """What a stretch says of one direction."""

    method: str = "ropp"
    duplicates: int = 0
    duplicate_bytes: int = 0
    is_mixed: bool = False  # from two places, which nothing tells apart
    warnings: list[str] = field(default_factory=list)
    findings: list[CapacityEstimate] = field(default_factory=list)
    evidence: list[auto.Evidence] = field(default_factory=list)  # if the samples are wanted
    rates: list[BandwidthSamples] = field(default_factory=list)  # for the paper's methods
    series: list[Series] = field(default_factory=list)

    def take(self, evidence: auto.Evidence, options: Options) -> None:
        if self.is_mixed:
            evidence = auto.Evidence(
                evidence.method, [CapacityEstimate(reason_code=ReasonCode.SEEN_TWICE)]
            )
        if evidence.samples is not None or not self.findings:
            self.method = evidence.method
        self.findings += evidence.findings
        if options.window or options.trace:
            self.evidence.append(evidence)


def _cleaned(halves: list[Array], readings: tuple[Reading, Reading]) -> list[Array]:
    """Each direction with one sighting of each packet, all made at one place."""
    glance = 1 + max(map(len, halves)) // _GLANCE_PACKETS
    main = int(halves[1]["size_bytes"][::glance].sum() > halves[0]["size_bytes"][::glance].sum())
    kept = list(halves)
    if placed := duplicates.from_one_vantage(halves[main], halves[1 - main]):
        kept[main], kept[1 - main] = placed
        readings[main].warnings += [_TWO_PLACES] * bool(np.ptp(halves[main]["ttl"]) > 1)
    found = [duplicates.unique(kept[main])] * 2
    is_clean = found[main].packets is halves[main]
    found[1 - main] = (duplicates.unique_replies if is_clean else duplicates.unique)(kept[1 - main])
    is_mixed = found[main].is_from_two_places and (
        found[1 - main].is_from_two_places or not len(kept[1 - main])
    )
    # Offload gives the sender's copies other sizes, but the acks still come twice.
    is_mixed |= found[1 - main].is_from_two_places and duplicates.is_sent_twice(found[main].packets)
    for reading, before, (after, _) in zip(readings, halves, found, strict=True):
        reading.is_mixed |= is_mixed
        if after is not before:
            reading.duplicates += len(before) - len(after)
            reading.duplicate_bytes += int(before["size_bytes"].sum() - after["size_bytes"].sum())
    return [each.packets for each in found]


def _timed(packets: Array) -> Array:
    has_times = not len(packets) or np.count_nonzero(packets["time_ns"]) == len(packets)
    return packets if has_times else p.select(packets, packets["flags"] & p.NO_TIME == 0)


def _in_order(packets: Array, reading: Reading) -> list[Array]:
    time_ns = packets["time_ns"]
    if not np.count_nonzero(time_ns[1:] < time_ns[:-1]):
        return [packets]
    runs = ordering.runs(packets)
    reading.warnings += [_STEPPED] * (len(runs) > 1)
    return runs


def _cut(one: Array, other: Array, cuts_ns: Array) -> list[tuple[Array, Array]]:
    parts = (np.split(each, each["time_ns"].searchsorted(cuts_ns)) for each in (one, other))
    return list(zip(*parts, strict=True))


def pieces(
    one: Array, other: Array, readings: tuple[Reading, Reading]
) -> list[tuple[Array, Array]]:
    """Both directions, cleaned and in time order, in pieces of bounded size."""
    halves = _cleaned([_timed(one), _timed(other)], readings)
    ones, others = map(_in_order, halves, readings)
    if len(ones) != len(others):  # the directions did not see the same steps
        return [(one, one[:0]) for one in ones] + [(other[:0], other) for other in others]
    found = []
    for both in zip(ones, others, strict=True):
        longer = max(both, key=len)
        count = -(-len(longer) // _PIECE_PACKETS)
        rows = np.arange(1, count) * len(longer) // count if count > 1 else None
        found += [both] if rows is None else _cut(*both, longer["time_ns"][rows])
    return found


def _between_silences(one: Array, other: Array) -> list[tuple[Array, Array]]:
    """After a long silence the path may be another. The reply may come first."""
    time_ns = max(one, other, key=len)["time_ns"]
    if not len(time_ns) or time_ns[-1] - time_ns[0] <= LONG_IDLE_NS:
        return [(one, other)]
    woke_ns = time_ns[1:][np.diff(time_ns) > LONG_IDLE_NS][-_MAX_SILENCES:]
    return _cut(one, other, woke_ns - LONG_IDLE_NS // 2)


def directions(
    one: Array, other: Array, readings: tuple[Reading, Reading]
) -> Iterator[tuple[Direction, Direction]]:
    """Both directions, cleaned and in time order, in stretches to judge at once."""
    for piece in pieces(one, other, readings):
        for halves in _between_silences(*piece):
            yield Direction(halves[0]), Direction(halves[1])


def _judge(data: Direction, back: Direction, reading: Reading, options: Options) -> Sight:
    if options.is_paper:
        reading.method, rates = paper.rates(data, back, options)
        reading.rates += [rates] if rates else []
        is_ahead = data.is_tcp and vantage.is_upstream_of_receiver(data, back)
        return Sight.BY_ACKS if is_ahead else Sight.BY_ARRIVALS
    reading.take(evidence := auto.assess(data, back, options.two_ended, options.explain), options)
    if options.series and evidence.samples and not reading.is_mixed:
        judged = partial(estimate_capacity, traffic=evidence.traffic)
        reading.series.append(
            series.gradual(evidence.samples, evidence.findings, judged, options.window)
        )
    if not evidence.findings[-1].low_bps and evidence.findings[-1].reason_code in _UNDELIVERED:
        return Sight.BLIND
    if evidence.samples is None:
        return Sight.UNKNOWN
    return Sight.BY_ACKS if evidence.traffic.by_acks else Sight.BY_ARRIVALS


def judge_piece(
    halves: tuple[Array, Array],
    readings: tuple[Reading, Reading],
    options: Options,
    streams: Streams,
    path: int,
) -> list[Sight]:
    """Adds to each direction's reading, and returns how its deliveries can be seen.

    The halves are `path` of the streams, and the next.
    """
    sights = [Sight.UNKNOWN, Sight.UNKNOWN]
    for part in (parts := _between_silences(*halves)):
        both = [
            Direction(each, (streams, path + at) if len(parts) == 1 else None)
            for at, each in enumerate(part)
        ]
        for side, reading in enumerate(readings):
            if len(both[side]):
                sights[side] = max(
                    sights[side], _judge(both[side], both[1 - side], reading, options)
                )
    return [
        Sight.BLIND if each.is_mixed else sight
        for each, sight in zip(readings, sights, strict=True)
    ]
