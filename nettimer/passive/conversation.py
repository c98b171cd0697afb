"""A stretch of packets between two hosts to what it says of each direction. No state."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.finding import Finding
from nettimer.estimate.windows import Rates
from nettimer.passive import auto, paper
from nettimer.passive.direction import Direction, drop_duplicates
from nettimer.passive.options import Options

_PIECE_PACKETS = 32_768  # in one direction; judged at once
_STEP_NS = 10_000_000  # time running back by more is a clock step; by less, a busy capture host
_MAX_STEPS = 16


@dataclass(slots=True)
class Reading:
    """What a stretch says of one direction."""

    method: str = "ropp"
    duplicates: int = 0
    duplicate_bytes: int = 0
    clock_steps: int = 0
    merged: bool = False  # the receiver's capture held GRO packets
    findings: list[Finding] = field(default_factory=list)
    evidence: list[auto.Evidence] = field(default_factory=list)  # if the samples are wanted
    rates: list[Rates] = field(default_factory=list)  # for the paper's methods


def _in_order(packets: Array, reading: Reading) -> list[Array]:
    """The packets in time order, as one run for each setting of the clock."""
    time_ns = packets["time_ns"]
    is_ordered = len(packets) < 2 or not np.count_nonzero(time_ns[1:] < time_ns[:-1])
    if not is_ordered or (len(packets) and not time_ns[0]):
        packets = p.select(packets, packets["flags"] & p.NO_TIME == 0)
    unique = drop_duplicates(packets)
    if unique is not packets:
        reading.duplicates = len(packets) - len(unique)
        reading.duplicate_bytes = int(packets["size_bytes"].sum() - unique["size_bytes"].sum())
    if is_ordered:
        return [unique]
    steps = (np.diff(unique["time_ns"]) < -_STEP_NS).nonzero()[0] + 1
    reading.clock_steps = len(steps)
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


def read(one: Array, other: Array, options: Options) -> tuple[Reading, Reading]:
    """Each direction's packets, in the order captured, to each direction's reading."""
    readings = Reading(), Reading()
    for piece in _pieces(_in_order(one, readings[0]), _in_order(other, readings[1])):
        both = itertools.permutations([Direction(packets) for packets in piece])
        for reading, (data, back) in zip(readings, both, strict=True):
            if not len(data):
                continue
            if options.is_paper:
                reading.method, rates = paper.rates(data, back, options)
                reading.rates += [rates] if rates else []
                continue
            evidence = auto.assess(data, back, options.two_ended, options.explain)
            if evidence.samples is not None or not reading.findings:
                reading.method = evidence.method
            reading.merged |= evidence.merged
            reading.findings += evidence.findings
            if options.window or options.series or options.trace:
                reading.evidence.append(evidence)
    return readings
