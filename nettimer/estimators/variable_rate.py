"""A variable-rate link in a capture: a standing queue drained at rates that the sender did not set.

In a shared FIFO queue, a flow that sends faster gets more at once, and that is declined. The mean
leaves out the time that the link was idle.
"""

import numpy as np

from nettimer.arrays import Array, quantile, runs
from nettimer.estimators.base import NoEstimate, Outcome, as_variable_rate
from nettimer.models import variable_rate
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import BUCKET_PACKETS, MIN_QUEUE_DELAY_NS
from nettimer.notes import Decline
from nettimer.packetpair.samples import Span

_LONGEST_FADE_NS = 10_000_000_000  # TCP gives up soon after; a longer gap is a clock being set
_BULK_PACKETS = 6  # about what one TTI of a slow link carries
_MIN_SEND_SPREAD = 0.01  # of the arrivals' variance: a steadier sender had no part in it
_MAX_CROSS = 0.2  # a fit that finds more shows other flows, not fades


def _cross_share(size_bytes: Array, sent_gap_ns: Array, gap_ns: Array) -> float:
    """Kang's slope on the differences of neighbouring bulks, which a slow fade leaves alone."""
    count = len(gap_ns) // _BULK_PACKETS * _BULK_PACKETS
    size, sent, arrived = (
        column[:count].reshape(-1, _BULK_PACKETS).sum(axis=1)
        for column in (size_bytes, sent_gap_ns, gap_ns)
    )
    usual = (arrived[1:] + arrived[:-1] + 1) / (size[1:] + size[:-1])
    x, y = (np.clip(np.diff(column / size) / usual, -2, 2) for column in (sent, arrived))
    return float(x @ y / (x @ x + _MIN_SEND_SPREAD * (y @ y) + np.finfo(float).tiny))


def estimate(window: SampleWindow) -> Outcome:
    samples, queued, delay_ns = window.samples, window.queued, window.queue_delay_ns
    if queued is None or delay_ns is None or samples.sent_gap_ns is None:
        return NoEstimate(Decline.NO_SEND_TIMES)
    if samples.time_ns[-1] - samples.time_ns[0] < variable_rate.MIN_BUSY_NS:
        return NoEstimate(Decline.TOO_SHORT)
    queued = queued & (samples.gap_ns < _LONGEST_FADE_NS)
    gap_ns, size_bytes = samples.gap_ns[queued], np.maximum(samples.size_bytes[queued], 1)
    starts, stops = runs(queued)  # a short one may be a delayed ack or a retransmission
    lasting_ns = (samples.time_ns[stops - 1] - samples.time_ns[starts]) @ (
        2 * (stops - starts) > BUCKET_PACKETS
    )
    if lasting_ns < variable_rate.MIN_BUSY_NS or quantile(delay_ns[queued]) < MIN_QUEUE_DELAY_NS:
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    if 2 * (samples.gap_ns @ ~samples.is_contiguous) > gap_ns.sum():
        return NoEstimate(Decline.PERSISTENT_LOSS)  # the bad periods are those that overflow
    if _cross_share(size_bytes, samples.sent_gap_ns[queued], gap_ns) > _MAX_CROSS:
        return NoEstimate(Decline.SHARED_QUEUE)
    if not (fit := variable_rate.fit(gap_ns, size_bytes, window.modes)):
        return NoEstimate(Decline.STEADY_RATE)
    span = Span(int(samples.packets @ queued), *samples.time_ns[[0, -1]].tolist())
    return as_variable_rate(fit, span)
