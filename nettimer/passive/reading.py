"""A conversation's packets to the estimates of each direction. No state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.capture import packets as p
from nettimer.diagnosis.collect import DeliverySource
from nettimer.estimators.pipeline import estimate_capacity
from nettimer.flows import duplicates, ordering, vantage
from nettimer.flows.direction import Direction
from nettimer.flows.streams import Streams
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import Series
from nettimer.passive.methods import auto, published
from nettimer.passive.options import Options
from nettimer.pickling import by_position
from nettimer.tracking import series
from nettimer.tracking.tracker import LONG_IDLE_NS

_PIECE_PACKETS = 32_768  # in one direction, estimated together
_TWO_PLACES = (
    "Packets were seen twice, at two places on their path. Those nearer the receiver were used. "
    "For more, keep the captures apart and name the sender's with --sender."
)
_SAMPLE_PACKETS = 200  # tell which direction carries more
_MAX_IDLE_PERIODS = 16  # each part costs a run of the estimators
# With no bound beside them, these mean that nothing shows what reached the far end.
_UNDELIVERED = ReasonCode.AT_SENDER, ReasonCode.PROXIED, ReasonCode.SAMPLED, ReasonCode.NO_TIME
_STEPPED = "The capture's clock steps backwards. No sample spans a step."


@by_position
@dataclass(slots=True)
class Analysis:
    """What some packets of a conversation show of one direction."""

    method: str = "ropp"
    duplicates: int = 0
    duplicate_bytes: int = 0
    is_mixed: bool = False  # captured at two points, which nothing tells apart
    warnings: list[str] = field(default_factory=list)
    estimates: list[CapacityEstimate] = field(default_factory=list)
    evidence: list[auto.Evidence] = field(default_factory=list)  # if the samples are wanted
    rates: list[BandwidthSamples] = field(default_factory=list)  # for the published methods
    series: list[Series] = field(default_factory=list)
    # With --explain: the published method's name and samples, to show its answer beside ours.
    published: list[tuple[str, BandwidthSamples | None]] = field(default_factory=list)

    def take(self, evidence: auto.Evidence, options: Options) -> None:
        if self.is_mixed:
            evidence = auto.Evidence(
                evidence.method, [CapacityEstimate(reason_code=ReasonCode.SEEN_TWICE)]
            )
        if evidence.samples is not None or not self.estimates:
            self.method = evidence.method
        self.estimates += evidence.estimates
        if options.window or options.trace:
            self.evidence.append(evidence)


def _cleaned(halves: list[Array], analyses: tuple[Analysis, Analysis]) -> list[Array]:
    """Each direction without duplicates, as captured at one point."""
    stride = 1 + max(map(len, halves)) // _SAMPLE_PACKETS
    main = int(halves[1]["size_bytes"][::stride].sum() > halves[0]["size_bytes"][::stride].sum())
    kept = list(map(duplicates.without_renumbered_copies, halves, halves[::-1]))
    if one_vantage := duplicates.from_one_vantage(kept[main], kept[1 - main]):
        kept[main], kept[1 - main] = one_vantage
        if np.ptp(halves[main]["ttl"]) > 1:
            analyses[main].warnings.append(_TWO_PLACES)
    unique = [duplicates.unique(kept[main])] * 2
    is_clean = unique[main].packets is halves[main]
    unique[1 - main] = (duplicates.unique_replies if is_clean else duplicates.unique)(
        kept[1 - main]
    )
    is_mixed = unique[main].is_from_two_places and (
        unique[1 - main].is_from_two_places or not len(kept[1 - main])
    )
    # Offload gives the sender's copies other sizes, but the acks still come twice.
    is_mixed |= unique[1 - main].is_from_two_places and duplicates.is_sent_twice(
        unique[main].packets
    )
    for analysis, before, (after, _) in zip(analyses, halves, unique, strict=True):
        analysis.is_mixed |= is_mixed
        if after is not before:
            analysis.duplicates += len(before) - len(after)
            analysis.duplicate_bytes += int(before["size_bytes"].sum() - after["size_bytes"].sum())
    return [half.packets for half in unique]


def _timed(packets: Array) -> Array:
    has_times = not len(packets) or np.count_nonzero(packets["time_ns"]) == len(packets)
    return packets if has_times else p.select(packets, packets["flags"] & p.NO_TIME == 0)


def _in_order(packets: Array, analysis: Analysis) -> list[Array]:
    time_ns = packets["time_ns"]
    if not np.count_nonzero(time_ns[1:] < time_ns[:-1]):
        return [packets]
    runs = ordering.runs(packets)
    if len(runs) > 1:
        analysis.warnings.append(_STEPPED)
    return runs


def _cut(one: Array, other: Array, cuts_ns: Array) -> list[tuple[Array, Array]]:
    parts = (np.split(half, half["time_ns"].searchsorted(cuts_ns)) for half in (one, other))
    return list(zip(*parts, strict=True))


def pieces(
    one: Array, other: Array, analyses: tuple[Analysis, Analysis]
) -> list[tuple[Array, Array]]:
    """Both directions, cleaned and in time order, in pieces of bounded size."""
    halves = _cleaned([_timed(one), _timed(other)], analyses)
    ones, others = map(_in_order, halves, analyses)
    if len(ones) != len(others):  # the directions did not see the same steps
        return [(one, one[:0]) for one in ones] + [(other[:0], other) for other in others]
    parts = []
    for both in zip(ones, others, strict=True):
        longer = max(both, key=len)
        count = -(-len(longer) // _PIECE_PACKETS)
        rows = np.arange(1, count) * len(longer) // count if count > 1 else None
        parts += [both] if rows is None else _cut(*both, longer["time_ns"][rows])
    return parts


def _split_at_idle_periods(one: Array, other: Array) -> list[tuple[Array, Array]]:
    """After a long idle period the path may be another one. The reply may come first."""
    time_ns = max(one, other, key=len)["time_ns"]
    if not len(time_ns) or time_ns[-1] - time_ns[0] <= LONG_IDLE_NS:
        return [(one, other)]
    woke_ns = time_ns[1:][np.diff(time_ns) > LONG_IDLE_NS][-_MAX_IDLE_PERIODS:]
    return _cut(one, other, woke_ns - LONG_IDLE_NS // 2)


def to_estimate(
    one: Array, other: Array, analyses: tuple[Analysis, Analysis]
) -> Iterator[tuple[Array, Array]]:
    """Both directions, cleaned and in time order, in parts to estimate together."""
    for piece in pieces(one, other, analyses):
        yield from _split_at_idle_periods(*piece)


def _estimate(
    data: Direction, back: Direction, analysis: Analysis, options: Options
) -> DeliverySource:
    if options.is_published:
        analysis.method, rates = published.rates(data, back, options)
        analysis.rates += [rates] if rates else []
        is_upstream = data.is_tcp and vantage.is_upstream_of_receiver(data, back)
        return DeliverySource.BY_ACKS if is_upstream else DeliverySource.BY_ARRIVALS
    if options.explain:
        analysis.published.append(published.rates(data, back, options))
    analysis.take(evidence := auto.assess(data, back, options.two_ended, options.explain), options)
    if options.series and evidence.samples and not analysis.is_mixed:
        estimator = partial(estimate_capacity, traffic=evidence.traffic)
        analysis.series.append(
            series.gradual(evidence.samples, evidence.estimates, estimator, options.window)
        )
    if not evidence.estimates[-1].low_bps and evidence.estimates[-1].reason_code in _UNDELIVERED:
        return DeliverySource.NONE
    if evidence.samples is None:  # encrypted acks give a capacity, and no count of bytes
        return DeliverySource.NONE if evidence.is_measured else DeliverySource.UNKNOWN
    return DeliverySource.BY_ACKS if evidence.traffic.by_acks else DeliverySource.BY_ARRIVALS


def estimate_piece(
    halves: tuple[Array, Array],
    analyses: tuple[Analysis, Analysis],
    options: Options,
    streams: Streams,
    path: int,
) -> list[DeliverySource]:
    """Adds to each direction's analysis, and returns how its deliveries can be seen.

    The halves are paths `path` and `path + 1` of the streams.
    """
    sources = [DeliverySource.UNKNOWN, DeliverySource.UNKNOWN]
    for part in (parts := _split_at_idle_periods(*halves)):
        both = (
            (Direction(streams, path), Direction(streams, path + 1))
            if len(parts) == 1
            else Direction.both(*part)
        )
        for side, analysis in enumerate(analyses):
            if len(both[side]):
                sources[side] = max(
                    sources[side], _estimate(both[side], both[1 - side], analysis, options)
                )
    return [
        DeliverySource.NONE if analysis.is_mixed else source
        for analysis, source in zip(analyses, sources, strict=True)
    ]
