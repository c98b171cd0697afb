"""What other traffic left of the tight link: Kang, Liu, Dai and Loguinov 2004, equation 29.

While its queue stands, bytes sent over a time x arrive over y = bytes / C + u x, and C (1 - u) is
left. It reads high beside flows that gave way to this one, as TCP does.
"""

from nettimer.capacity import Available, CapacityEstimate
from nettimer.models.backlog import MIN_STANDING_SHARE
from nettimer.models.sample_window import SampleWindow
from nettimer.units import BIT_NS

_MIN_PACKETS = 100  # fewer are one flight, which other traffic may have missed
_MAX_DOUBT = 0.15  # in the share, or in the wander that bounds it: more leaves it open
_ERROR, _SHARE_ERROR = 0.04, 0.25  # other traffic comes in bursts, and the busier the more


def of(window: SampleWindow, found: CapacityEstimate) -> Available | None:
    samples, queued = window.samples, window.queued
    if queued is None or found.varies or found.bucket or samples.packets.dot(queued) < _MIN_PACKETS:
        return None
    if samples.sent_gap_ns is None or not (
        found.capacity_bps or window.queued_share > MIN_STANDING_SHARE
    ):
        return None
    got_ns, share, error = int(samples.gap_ns @ queued) + 1, 0.0, _ERROR
    if found.is_decisive:  # nothing came between its packets
        rate_bps = int(samples.size_bytes @ queued) * BIT_NS / got_ns
    elif (fit := window.backlog) and min(fit.max_cross_share, fit.slope.cross_error) < _MAX_DOUBT:
        share = fit.slope.cross_share * fit.slope.is_shared
        pressed = min(1, int(samples.sent_gap_ns @ queued) / got_ns)
        rate_bps = fit.drain_bps * (1 - share) / (1 - share * pressed) if share < 1 else 0
        error += 2 * fit.drain_error + _SHARE_ERROR * share
    else:
        return None
    return Available(rate_bps, rate_bps / (1 + error), rate_bps * (1 + error)) if rate_bps else None
