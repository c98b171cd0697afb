"""The rate that bulks hold most steadily, whoever set it: the strongest mode of their density."""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.models import aggregation
from nettimer.models.modes import Mode, Pairs
from nettimer.packetpair.samples import Samples, Span
from nettimer.units import BIT_NS

_LENGTHS = (8, 32, 128)  # samples in a block; the shortest that outlasts the aggregates is used
_MIN_BULKS, _MIN_SHARE = 6, 0.15  # fewer, or less of the bulks, agree by chance
# Cross traffic with share u spreads k-packet bulks by sqrt(u / k), so a kernel of this over the
# root of k holds few of them once u is above a few percent.
_WIDTH = 0.2
CLEAR_SHARE = 0.6  # of the bulks: fewer hold one rate when cross traffic shares the link
_COMMON_SHARE = 0.4  # a little under the half that is asked about, as the test is rough
_MIN_TIME_SHARE = 0.25  # bulks inside aggregates hold many bytes and next to no time
_LONGEST_PAUSE = 4  # in bulks' times: a longer one counts as no longer


@dataclass(frozen=True)
class SteadyRate:
    bulks: Mode
    ends: Array  # the sample that ends each bulk
    length: int  # of the samples

    @property
    def rate_bps(self) -> float:
        return self.bulks.rate_bps

    @lazy
    def support(self) -> Array:
        """The samples in the bulks that held the rate."""
        mask = np.zeros(self.length, bool)
        mask[self.ends[0] + 1 : self.ends[-1] + 1] = self.bulks.support.repeat(
            differences(self.ends)
        )
        return mask

    @property
    def span(self) -> Span:
        return self.bulks.span


def _lengths(samples: Samples) -> list[int]:
    """Where there are too few samples for any, and each is several packets, a shorter one."""
    lengths = [length for length in _LENGTHS if len(samples) > 2 * length * (_MIN_BULKS + 1)]
    is_merged = aggregation.is_merged(samples) and len(samples) > 4 * (_MIN_BULKS + 1)
    return lengths or ([2] if is_merged else [])


def _width(length: int) -> float:
    return float(_WIDTH / (2 * length) ** 0.5)


def _bulks(samples: Samples, ends: Array) -> Samples:
    is_contiguous = differences(samples.breaks.take(ends)) == 0
    is_contiguous[0] = False
    size_bytes, packets = samples.total_bytes.take(ends), samples.total_packets.take(ends)
    sent_ns = None if samples.sent_ns is None else samples.sent_ns.take(ends)
    columns = (
        samples.time_ns.take(ends),
        differences(size_bytes),
        differences(packets),
        is_contiguous,
        is_contiguous,
    )
    return Samples(*columns, sent_ns, samples.sent_tick_ns)


def _could_agree(samples: Samples, ends: Array, width: float, share: float) -> bool:
    """A tenth of the cost of a density: whether enough bulks lie under any one kernel."""
    time_ns, total_bytes = samples.time_ns.take(ends), samples.total_bytes.take(ends)
    ns_per_byte = (time_ns[1:] - time_ns[:-1]) / (total_bytes[1:] - total_bytes[:-1] + 1)
    ns_per_byte.sort()
    span = max(_MIN_BULKS, int(share * len(ns_per_byte))) - 1
    return bool(np.count_nonzero(ns_per_byte[span:] <= (1 + 2 * width) * ns_per_byte[:-span]))


def _at_length(samples: Samples, length: int) -> SteadyRate | None:
    """The slowest rate that bulks of this length hold for a good part of the time."""
    ends, width = aggregation.bulk_ends(samples.gap_ns, length), _width(length)
    if not _could_agree(samples, ends, width, _MIN_SHARE):
        return None
    bulks = _bulks(samples, ends)
    pairs = Pairs(bulks, bulks.is_contiguous)
    for peak in sorted(pairs.peaks(width), key=lambda mode: mode.rate_bps):
        usual_ns = bulks.size_bytes * (BIT_NS / peak.rate_bps)
        busy_ns = np.minimum(bulks.gap_ns, _LONGEST_PAUSE * usual_ns) @ bulks.is_contiguous
        if peak.count >= _MIN_BULKS and peak.gaps_ns.sum() > _MIN_TIME_SHARE * busy_ns:
            return SteadyRate(pairs.around(peak.rate_bps, width), ends, len(samples))
    return None


def may_be_common(samples: Samples) -> bool:
    """Whether about half of the bulks of some length could hold one rate."""
    for length in _lengths(samples):
        if _could_agree(
            samples, aggregation.bulk_ends(samples.gap_ns, length), _width(length), _COMMON_SHARE
        ):
            return True
    return False


def find(samples: Samples, is_aggregated: bool) -> SteadyRate | None:
    """Longer bulks are tried while aggregates may be what scatters the shorter."""
    best = None
    for length in _lengths(samples):
        steady = _at_length(samples, length)
        if steady and (not best or steady.bulks.share > CLEAR_SHARE):
            best = steady
        if best and (best.bulks.share > CLEAR_SHARE or not is_aggregated):
            break
    return best
