"""What the path was seen to sustain, which its capacity cannot be below.

It is too high where a token bucket's burst or a radio's good spell holds a third of the bytes, and
nothing shows that the path held the packets back afterwards.
"""

import numpy as np

from nettimer.estimate.samples import BIT_NS, HELD_NS, Array
from nettimer.estimate.stretch import Stretch
from nettimer.estimate.testimony import CERTAIN, FAIR, Claim, Silence, Statement, floor

LEAST_PACKETS = 4
_SHORTEST_WINDOW = 32  # packets: more than a small bucket holds
_SLOWER_SHARE = 0.22  # of the packets in a third of the time
_BRIEF_NS = 100_000_000  # twice a usual Wi-Fi stall, and still within one page's load
_LOOKS_NS = (_BRIEF_NS * np.array((1 / 16, 1 / 2, 1, 2, 4, 8, 16))).astype(np.int64)[:, None]
_BUSY = 0.4  # of the window's bytes: browsing between pages carries less
_BRIEF_BYTES = 15_000  # fewer fit in a small bucket, or in two turns of a slow line
_MOST_WINDOWS = 400  # more would overlap those that there are
_STALL_NS = 60_000_000  # where packets come in bunches, any shorter window may be one release
_QUEUE_NS, _LONG_NS = 15_000_000, 500_000_000  # longer than Wi-Fi holds a packet, and stalls
_LOWER = 0.9  # a rate within this of another is the same


def sustained_bps(
    time_ns: Array,
    total_bytes: Array,
    tick_ns: int = 0,
    sent_ns: Array | None = None,
    by_acks: bool = False,
    least_ns: int = 0,
) -> float | None:
    """The best rate over a third of the arrivals, allowing for a bunch at its start."""
    length = min(len(time_ns) - 1, max(_SHORTEST_WINDOW, len(time_ns) // 3))
    if length < LEAST_PACKETS or time_ns[-1] == time_ns[0]:
        return None
    skip = (len(time_ns) - length) // 2 if len(time_ns) > 2 * length else 0  # a bucket's start
    time_ns, total_bytes, before_ns = time_ns[skip:], total_bytes[skip:], time_ns
    span_ns = time_ns[length:] - time_ns[:-length]
    if by_acks and sent_ns is not None:  # acks that were held come faster than their data was sent
        span_ns = np.maximum(span_ns, sent_ns[skip + length :] - sent_ns[skip:-length])
    size_bytes = total_bytes[length:] - total_bytes[:-length]
    best = int((size_bytes / (span_ns + HELD_NS)).argmax())
    # A stall just before the window may have stored up all of it.
    reach = length if by_acks else length // 4  # the way back can hold a whole window of acks
    since = before_ns[max(0, skip + best - reach) : skip + best + length + 1]
    sent_span_ns = 0 if sent_ns is None else sent_ns[skip + best + length] - sent_ns[skip + best]
    most_ns = max(int(span_ns[best]) + HELD_NS, int(sent_span_ns))
    stall_ns = min(int((since[1:] - since[:-1]).max()), most_ns)
    held_ns = max(HELD_NS, tick_ns, stall_ns)
    return int(size_bytes[best]) * BIT_NS / max(least_ns, int(span_ns[best]) + held_ns) or None


def _current(stretch: Stretch) -> slice:
    """The last third of the time, if the path was slower then although packets were waiting."""
    time_ns, queued = stretch.samples.time_ns, stretch.queued
    start = int(time_ns.searchsorted(time_ns[-1] - (time_ns[-1] - time_ns[0]) // 3))
    count = len(time_ns) - start
    if queued is None or not _SHORTEST_WINDOW < count < _SLOWER_SHARE * len(time_ns):
        return slice(None)
    return slice(start if 2 * np.count_nonzero(queued[start:]) > count else 0, None)


def brief_bps(time_ns: Array, total_bytes: Array, tick_ns: int, sent_ns: Array | None) -> float:
    """The best rate over a tenth of a second, or 0, without what a stall may have held back."""
    rows = np.arange(len(time_ns) - 1, 0, -1 - len(time_ns) // _MOST_WINDOWS)
    starts = (time_ns.searchsorted(time_ns[rows] - _LOOKS_NS, "right") - 1).clip(0)
    since_bytes = total_bytes[rows] - total_bytes[starts]
    last_bytes, half_bytes, size_bytes = since_bytes[:3]
    # A window that is nearly all one release also takes the wait before it.
    span_ns = np.clip(time_ns[rows] - time_ns[starts[2]], _BRIEF_NS, _BRIEF_NS + 2 * HELD_NS)
    span_ns = np.where(2 * last_bytes > size_bytes, 2 * span_ns, span_ns) + tick_ns
    if sent_ns is not None:
        span_ns = np.maximum(span_ns, sent_ns[rows] - sent_ns[np.minimum(starts[2] + 1, rows)])
    # A release may open the window, so its later half must keep up; and its first packet is early.
    first_bytes = total_bytes[np.minimum(starts[2] + 1, rows)] - total_bytes[starts[2]]
    rates = (np.minimum(size_bytes, 2 * half_bytes) - first_bytes) / span_ns
    # Where the transfer was under way a while before, what lies between may be a long stall.
    was_busy = since_bytes[4:] - since_bytes[3:-1] > _BUSY * size_bytes
    since = np.where(was_busy, since_bytes[3:-1] / _LOOKS_NS[3:-1] / _LOWER, np.inf)
    rates = np.minimum(rates, since.min(axis=0)) * (size_bytes > _BRIEF_BYTES)
    return float(rates.max(initial=0)) * BIT_NS


def _is_held_back(stretch: Stretch, rate_bps: float) -> bool:
    """Whether the path dropped or queued packets for long at a lower rate, as after a burst."""
    samples = stretch.samples
    if stretch.keeps_losing:
        return True
    if stretch.queued is None or stretch.waited_ns is None:
        return False
    queued = stretch.queued & (stretch.waited_ns > _QUEUE_NS)
    busy_ns = samples.gap_ns @ queued
    return bool(
        busy_ns > _LONG_NS and samples.size_bytes @ queued * BIT_NS < _LOWER * rate_bps * busy_ns
    )


def testify(stretch: Stretch) -> Statement:
    samples, part = stretch.samples, _current(stretch)
    time_ns, total_bytes = samples.time_ns[part], stretch.known_bytes[part]
    sent_ns = None if samples.sent_ns is None else samples.sent_ns[part]
    least_ns = _STALL_NS if stretch.bunching else 0
    rate_bps = sustained_bps(
        time_ns, total_bytes, stretch.tick_ns, sent_ns, stretch.traffic.by_acks, least_ns
    )
    if not rate_bps:
        return Silence("Too few packets to sustain any rate.")
    told = [floor(CERTAIN, rate_bps, "The path was seen to sustain {rate}.")]
    best_bps = brief_bps(time_ns, stretch.delivered_bytes[part], stretch.tick_ns, sent_ns)
    if _LOWER * best_bps > rate_bps and not _is_held_back(stretch, best_bps):
        brief = floor(FAIR, best_bps, "For a tenth of a second it carried {rate}.")
        told.append(brief._replace(claim=Claim.CARRIED))
    return told
