"""Available bandwidth from a standing queue: Kang, Liu, Dai and Loguinov 2004, equation 29.

While the tight link is backlogged, bytes sent over a time x arrive over y = bytes / C + u x, and C
(1 - u) is available. It reads high beside flows that backed off for this one, as TCP does.
"""

from nettimer.capacity import Available, CapacityEstimate
from nettimer.models.backlog import MIN_STANDING_SHARE
from nettimer.models.sample_window import SampleWindow
from nettimer.units import BIT_NS

_MIN_PACKETS = 100  # fewer are one flight, which cross traffic may have missed
_MAX_SHARE_ERROR = 0.15  # in cross traffic's share: with more, it is not known
_ERROR, _SHARE_ERROR = 0.04, 0.25  # cross traffic comes in bursts, and the busier the more


def estimate(window: SampleWindow, capacity: CapacityEstimate) -> Available | None:
    samples, queued = window.samples, window.queued
    if (
        queued is None
        or capacity.varies
        or capacity.bucket
        or samples.packets.dot(queued) < _MIN_PACKETS
    ):
        return None
    if samples.sent_gap_ns is None or not (
        capacity.capacity_bps or window.queued_share > MIN_STANDING_SHARE
    ):
        return None
    busy_ns, share, error = int(samples.gap_ns @ queued) + 1, 0.0, _ERROR
    if capacity.is_decisive:  # nothing came between its packets
        rate_bps = int(samples.size_bytes @ queued) * BIT_NS / busy_ns
    elif (fit := window.backlog) and min(
        fit.max_cross_share, fit.slope.cross_error
    ) < _MAX_SHARE_ERROR:
        share = fit.slope.cross_share * fit.slope.is_shared
        gap_ratio = min(1, int(samples.sent_gap_ns @ queued) / busy_ns)
        rate_bps = fit.drain_bps * (1 - share) / (1 - share * gap_ratio) if share < 1 else 0
        error += 2 * fit.drain_error + _SHARE_ERROR * share
    else:
        return None
    return Available(rate_bps, rate_bps / (1 + error), rate_bps * (1 + error)) if rate_bps else None
