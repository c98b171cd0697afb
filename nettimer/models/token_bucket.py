"""A token bucket: it passes a burst of bounded size above its rate, and then only that rate.

The fit replays the bucket against the bytes delivered, as Flach and others do (2016, section 3).
A link that slows for good early in a transfer fits too, and so does one long stall at the start.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.capacity import Bucket, BucketKind
from nettimer.models.thresholds import MAX_AGGREGATION_NS, MIN_QUEUE_DELAY_NS
from nettimer.units import BIT_NS

MIN_DEPTH_PACKETS = 3  # a loss, or the end of a burst, is placed to within about so many
_MIN_DEPTH_NS = MAX_AGGREGATION_NS / 4  # at the rate: a usual aggregate gains as much
_STALL_NS = 4 * MAX_AGGREGATION_NS  # a queue that stalled releases as much
_MAX_DEPTH_BYTES = 32_000_000  # cable modems allow up to about 20 MB
MAX_BURST_NS = 3_000_000_000  # most buckets are empty sooner; a rate that lasts longer is a link's
_SHALLOW_NS = 1e9  # a burst that gains no more than this at the later rate is no link of its own
_RATE_ERROR = 0.005  # would pass for a burst over a long transfer
_EMPTY, _EMPTY_SHARE = 0.75, 0.85  # of the depth spent, in so many of the limited samples
_DEPTH_ERROR = 1.3  # a depth is read this roughly
_QUEUE_PART = 0.3  # of the delay that a queue of the bucket's depth would add
_PEAK_PACKETS = 16  # trains longer than a host's batch
_PEAK_QUANTILE = 0.75  # of their rates: above slow start's pauses


class BucketFit(NamedTuple):
    rate_bps: float
    depth_bytes: float
    peak_bps: float | None
    burst_ns: int  # how long it took to run dry, without pauses
    empty_ns: int  # when it first had
    stayed_empty: bool  # the residual: it did for as long as the path kept to the rate

    def bucket(self, queue_delay_ns: float, has_loss: bool) -> Bucket | None:
        """By what became of the excess while it was empty. None if a stall would explain it."""
        depth_ns = self.depth_bytes * BIT_NS / self.rate_bps
        if has_loss and queue_delay_ns <= min(MIN_QUEUE_DELAY_NS, _QUEUE_PART * depth_ns):
            return Bucket(BucketKind.POLICER, round(self.depth_bytes))
        return Bucket(BucketKind.SHAPER, round(self.depth_bytes)) if depth_ns > _STALL_NS else None


def lead_bytes(time_ns: Array, total_bytes: Array, rate_bps: float) -> Array:
    """How far the bytes passed are ahead of the tokens that the rate has added."""
    earned_bytes = (time_ns - time_ns[0]) * ((1 + _RATE_ERROR) * rate_bps / BIT_NS)
    lead: Array = total_bytes - total_bytes[0] - earned_bytes
    return lead


def spent_bytes(time_ns: Array, total_bytes: Array, rate_bps: float) -> Array:
    """The tokens missing from a bucket that began full, and was never too shallow."""
    return above_running_min(lead_bytes(time_ns, total_bytes, rate_bps))


def knee(time_ns: Array, total_bytes: Array) -> int:
    """Where the deliveries were furthest ahead of their mean rate: the end of any burst."""
    mean_bps = np.ptp(total_bytes) * BIT_NS / max(1, np.ptp(time_ns))
    return int(lead_bytes(time_ns, total_bytes, mean_bps).argmax())


def fit(
    time_ns: Array,
    total_bytes: Array,
    rate_bps: float,
    limited: Array | slice,
    packet_bytes: float,
    held_ns: float = 0,
) -> BucketFit | None:
    """The bucket that was empty at the `limited` rows; None if no burst shows.

    `held_ns` is how long the observer may have held bytes back, as a socket does behind a lost
    packet. Such pauses refill nothing, and their releases are no bursts.
    """
    spent = (lead_bytes if held_ns else spent_bytes)(time_ns, total_bytes, rate_bps)
    depth_bytes = quantile(spent[limited])
    min_bytes = max(_MIN_DEPTH_NS, held_ns) * rate_bps / BIT_NS
    if depth_bytes < max(MIN_DEPTH_PACKETS * packet_bytes, min_bytes):
        return None
    is_empty = spent > _EMPTY * depth_bytes
    stayed_empty = is_empty[limited].mean() >= _EMPTY_SHARE and _EMPTY * spent.max() <= depth_bytes
    stop, length = int(is_empty.argmax()) + 1, _PEAK_PACKETS
    span_ns = time_ns[length:stop] - time_ns[: max(0, stop - length)] + 1
    trains_bps = (total_bytes[length:stop] - total_bytes[: len(span_ns)]) * BIT_NS / span_ns
    peak_bps = quantile(trains_bps, _PEAK_QUANTILE) if len(span_ns) else None
    gain_bps = (peak_bps or 0) - rate_bps
    burst_ns = round(depth_bytes * BIT_NS / gain_bps) if gain_bps > 0 else 0
    empty_ns = int(time_ns[(spent > _EMPTY_SHARE * depth_bytes).argmax()])
    return BucketFit(rate_bps, depth_bytes, peak_bps, burst_ns, empty_ns, bool(stayed_empty))


def is_shallow(depth_bytes: float, rate_bps: float) -> bool:
    return depth_bytes * BIT_NS < _SHALLOW_NS * rate_bps


def is_a_change(depth_bytes: float, burst_ns: float) -> bool:
    """Whether a fast start was too long for a bucket's burst, so that the capacity fell."""
    return depth_bytes > _MAX_DEPTH_BYTES or burst_ns > MAX_BURST_NS


def allows(depth_bytes: float, rate_bps: float, size_bytes: float, span_ns: float) -> bool:
    """Whether a full bucket would have passed so many bytes in that time."""
    return size_bytes - span_ns * rate_bps / BIT_NS < _DEPTH_ERROR * depth_bytes


def ruled_out_bytes(time_ns: Array, total_bytes: Array, capacity_bps: float) -> int:
    """The deepest bucket of up to half that rate which the deliveries would have emptied."""
    return int(spent_bytes(time_ns, total_bytes, capacity_bps / 2).max())
