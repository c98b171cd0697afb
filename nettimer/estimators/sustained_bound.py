"""A lower bound: the throughput that the path sustained. This is the only veto in fusion.

It is too high where a token bucket's burst or a radio's good period holds a third of the bytes, and
nothing shows that the path slowed afterwards.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.estimators.base import CERTAIN, NoEstimate, Outcome, floor
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import BUCKET_PACKETS, MAX_AGGREGATION_NS
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

MIN_PACKETS = 4  # fewer may be one aggregate
_STALL_NS = 60_000_000  # where packets come in aggregates, any shorter window may be one release


def sustained_bps(
    time_ns: Array,
    total_bytes: Array,
    tick_ns: int = 0,
    sent_ns: Array | None = None,
    by_acks: bool = False,
    min_ns: int = 0,
) -> float | None:
    """The best rate over a third of the arrivals, allowing for an aggregate at its start."""
    length = min(len(time_ns) - 1, max(BUCKET_PACKETS, len(time_ns) // 3))
    if length < MIN_PACKETS or time_ns[-1] == time_ns[0]:
        return None
    skip = (len(time_ns) - length) // 2 if len(time_ns) > 2 * length else 0  # a bucket's start
    time_ns, total_bytes, before_ns = time_ns[skip:], total_bytes[skip:], time_ns
    span_ns = time_ns[length:] - time_ns[:-length]
    if by_acks and sent_ns is not None:  # compressed acks come faster than data was sent
        span_ns = np.maximum(span_ns, sent_ns[skip + length :] - sent_ns[skip:-length])
    size_bytes = total_bytes[length:] - total_bytes[:-length]
    best = int((size_bytes / (span_ns + MAX_AGGREGATION_NS)).argmax())
    # A stall just before the window may have stored up all of it.
    reach = length if by_acks else length // 4  # the way back can hold a whole window of acks
    around_ns = before_ns[max(0, skip + best - reach) : skip + best + length + 1]
    sent_span_ns = 0 if sent_ns is None else sent_ns[skip + best + length] - sent_ns[skip + best]
    max_ns = max(int(span_ns[best]) + MAX_AGGREGATION_NS, int(sent_span_ns))
    gap_ns = around_ns[1:] - around_ns[:-1]
    stall_ns = min(gap_ns.item(gap_ns.argmax()), max_ns)
    stored_ns = max(MAX_AGGREGATION_NS, tick_ns, stall_ns)
    return int(size_bytes[best]) * BIT_NS / max(min_ns, int(span_ns[best]) + stored_ns) or None


def estimate(window: SampleWindow) -> Outcome:
    samples, part = window.samples, window.current_rows
    time_ns, total_bytes = samples.time_ns[part], window.known_bytes[part]
    sent_ns = None if samples.sent_ns is None else samples.sent_ns[part]
    min_ns = _STALL_NS if window.aggregation else 0
    rate_bps = sustained_bps(
        time_ns, total_bytes, window.tick_ns, sent_ns, window.traffic.by_acks, min_ns
    )
    if not rate_bps:
        return NoEstimate(Decline.TOO_FEW_PACKETS)
    return [floor(CERTAIN, rate_bps, Note(NoteCode.SUSTAINED))]
