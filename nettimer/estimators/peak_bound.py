"""A lower bound from the best tenth of a second, which is tighter for bursts of browsing.

A token bucket's burst or the release after a long stall can raise it, so a fair estimate outweighs
it.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.estimators.base import FAIR, Claim, NoEstimate, Outcome, floor
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MAX_AGGREGATION_NS, MAX_WINDOWS
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

_INTERVAL_NS = 100_000_000  # twice a usual Wi-Fi stall, and still within one page's load
# The last sixteenth of an interval, its later half, the whole, and ever longer times before it.
_LOOKBACKS_NS = (_INTERVAL_NS * np.array((1 / 16, 1 / 2, 1, 2, 4, 8, 16))).astype(np.int64)[:, None]
_BUSY = 0.4  # of the window's bytes: browsing between pages carries less
_MIN_BYTES = 15_000  # fewer fit in a small token bucket, or in two grants of a slow link
_LOWER = 0.9  # a rate within this of another is the same


def _best_bps(time_ns: Array, total_bytes: Array, tick_ns: int, sent_ns: Array | None) -> float:
    """The best rate over a tenth of a second, or 0, without what a stall may have held back."""
    rows = np.arange(len(time_ns) - 1, 0, -1 - len(time_ns) // MAX_WINDOWS)[::-1]
    end_ns = time_ns[rows]
    starts = time_ns[1:].searchsorted(end_ns - _LOOKBACKS_NS, "right")
    since_bytes = total_bytes[rows] - total_bytes[starts]
    last_bytes, half_bytes, size_bytes = since_bytes[0], since_bytes[1], since_bytes[2]
    start = starts[2]
    second = np.minimum(time_ns.searchsorted(time_ns[start + 1] + MAX_AGGREGATION_NS) - 1, rows)
    # A window that is nearly all one release also takes the wait before it.
    span_ns = np.minimum(
        np.maximum(end_ns - time_ns[start], _INTERVAL_NS), _INTERVAL_NS + 2 * MAX_AGGREGATION_NS
    )
    span_ns = (span_ns << (last_bytes + last_bytes > size_bytes)) + tick_ns
    if sent_ns is not None:
        span_ns = np.maximum(span_ns, sent_ns[rows] - sent_ns[second])
    # A release may open the window, so its later half must keep up. The first aggregate is early.
    first_bytes = total_bytes[second] - total_bytes[start]
    rates = (np.minimum(size_bytes, half_bytes + half_bytes) - first_bytes) / span_ns
    # Where the transfer was under way a while before, what lies between may be a long stall.
    was_busy = since_bytes[4:] - since_bytes[3:-1] > _BUSY * size_bytes
    since = np.where(was_busy, since_bytes[3:-1] / _LOOKBACKS_NS[3:-1] / _LOWER, np.inf)
    rates = np.minimum(rates, since.min(axis=0)) * (size_bytes > _MIN_BYTES)
    return float(rates.max(initial=0)) * BIT_NS


def estimate(window: SampleWindow) -> Outcome:
    samples, part = window.samples, window.current_rows
    sent_ns = None if samples.sent_ns is None else samples.sent_ns[part]
    time_ns, total_bytes = samples.time_ns[part], window.delivered_bytes[part]
    if not (rate_bps := _best_bps(time_ns, total_bytes, window.tick_ns, sent_ns)):
        return NoEstimate(Decline.NO_BUSY_INTERVAL)
    if window.has_persistent_loss:  # as after a policer's burst
        return NoEstimate(Decline.SLOWED_LATER)
    claim = floor(FAIR, rate_bps, Note(NoteCode.PEAK))
    return [claim._replace(kind=Claim.PEAK_FLOOR)]
