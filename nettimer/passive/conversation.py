"""A stretch of packets between two hosts to what it says of each direction. No state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.arbiter import judge
from nettimer.estimate.finding import Finding
from nettimer.estimate.windows import Rates, Series
from nettimer.passive import auto, paper, series
from nettimer.passive.direction import Direction, drop_duplicates
from nettimer.passive.options import Options

_PIECE_PACKETS = 32_768  # in one direction; judged at once
_STEP_NS = 10_000_000  # time running back by more is a clock step; by less, a busy capture host
_MAX_STEPS = 16
_STEPPED = "The capture's clock steps backwards. No sample spans a step."
_MERGED = (
    "The receiver merged packets (GRO), which hides their spacing. "
    "For a sharper result run there: ethtool -K IF gro off lro off"
)


@dataclass(slots=True)
class Reading:
    """What a stretch says of one direction."""

    method: str = "ropp"
    duplicates: int = 0
    duplicate_bytes: int = 0
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    evidence: list[auto.Evidence] = field(default_factory=list)  # if the samples are wanted
    rates: list[Rates] = field(default_factory=list)  # for the paper's methods
    series: list[Series] = field(default_factory=list)

    def take(self, evidence: auto.Evidence, options: Options) -> None:
        if evidence.samples is not None or not self.findings:
            self.method = evidence.method
        self.findings += evidence.findings
        if options.window or options.trace:
            self.evidence.append(evidence)


def _in_order(packets: Array, reading: Reading) -> list[Array]:
    """The packets in time order, as one run for each setting of the clock."""
    time_ns = packets["time_ns"]
    is_ordered = len(packets) < 2 or not np.count_nonzero(time_ns[1:] < time_ns[:-1])
    if not is_ordered or (len(packets) and not time_ns[0]):
        packets = p.select(packets, packets["flags"] & p.NO_TIME == 0)
    unique = drop_duplicates(packets)
    if unique is not packets:
        reading.duplicates += len(packets) - len(unique)
        reading.duplicate_bytes += int(packets["size_bytes"].sum() - unique["size_bytes"].sum())
    if is_ordered:
        return [unique]
    steps = (np.diff(unique["time_ns"]) < -_STEP_NS).nonzero()[0] + 1
    reading.warnings += [_STEPPED] * bool(len(steps))
    runs = np.split(unique, steps) if len(steps) <= _MAX_STEPS else [unique]
    return [p.select(run, run["time_ns"].argsort(kind="stable")) for run in runs]


def _pieces(ones: list[Array], others: list[Array]) -> list[tuple[Array, Array]]:
    if len(ones) != len(others):  # the directions did not see the same steps
        return [(one, one[:0]) for one in ones] + [(other[:0], other) for other in others]
    found = []
    for one, other in zip(ones, others, strict=True):
        longer = max(one, other, key=len)
        if len(longer) <= _PIECE_PACKETS:
            found.append((one, other))
            continue
        count = -(-len(longer) // _PIECE_PACKETS)
        cuts_ns = longer["time_ns"][np.arange(1, count) * len(longer) // count]
        parts = (np.split(each, each["time_ns"].searchsorted(cuts_ns)) for each in (one, other))
        found += zip(*parts, strict=True)
    return found


def directions(
    one: Array, other: Array, readings: tuple[Reading, Reading]
) -> Iterator[tuple[Direction, Direction]]:
    """Both directions, cleaned and in time order, in pieces to judge at once."""
    for piece in _pieces(_in_order(one, readings[0]), _in_order(other, readings[1])):
        yield Direction(piece[0]), Direction(piece[1])


def _read_direction(data: Direction, back: Direction, reading: Reading, options: Options) -> None:
    if options.is_paper:
        reading.method, rates = paper.rates(data, back, options)
        reading.rates += [rates] if rates else []
        return
    reading.take(evidence := auto.assess(data, back, options.two_ended, options.explain), options)
    reading.warnings += [_MERGED] * evidence.merged
    if options.series and evidence.samples:
        judged = partial(judge, traffic=evidence.traffic)
        reading.series.append(
            series.of(evidence.samples, evidence.findings, judged, options.window)
        )


def read(one: Array, other: Array, options: Options) -> tuple[Reading, Reading]:
    """Each direction's packets, in the order captured, to each direction's reading."""
    readings = Reading(), Reading()
    for piece in directions(one, other, readings):
        for reading, (data, back) in zip(readings, (piece, piece[::-1]), strict=True):
            if len(data):
                _read_direction(data, back, reading, options)
    return readings
