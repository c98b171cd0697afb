"""Nothing was lost, no queue stood and the window was open, yet the rate did not grow.

It is found by ruling out the rest. A sender that fills a line with no queue would pass for slow,
so something must show that the path had room.
"""

import numpy as np

from nettimer.passive.transfers.scene import Blame, Scene

_LEAST_STARTS = 1.5  # times slow start's length: by then TCP would have gone faster
_PROBED = (
    1.15  # of the round trip; on a full line, BBR's start and its probes add a quarter or more
)
_LEAST_RTT_NS = 10_000_000  # so that this is more than a host's own delays
_STEADY = 0.04  # of the rate: a share of a busy link moves more


def _never_met_a_queue(scene: Scene) -> bool:
    account, most_ns = scene.account, np.fmax.reduce(scene.rtt_ns)
    return account.is_rtt_idle and bool(_LEAST_RTT_NS < most_ns < _PROBED * account.rtt_ns)


def _shows_no_queue(scene: Scene) -> bool:
    """Without round trips: a sender that only a queue held would be neither idle nor steady."""
    rate_bps = scene.typical(scene["rate_bps"])
    is_steady = scene.typical(np.abs(scene["rate_bps"] / (rate_bps + 1) - 1)) < _STEADY
    is_untimed = np.isnan(scene.loaded_rtt_ns) and bool(np.all(scene.capacity_bps > 0))
    return is_untimed and (is_steady or scene.typical(scene.pauses) > 0)


def blame(scene: Scene) -> Blame:
    is_long = scene["reply_ns"] > _LEAST_STARTS * scene.start_ns
    moments = is_long & scene.is_window_open & (not scene.is_lossy)
    if scene.is_calm:
        moments &= scene.has_room | scene.pauses | _never_met_a_queue(scene)
    else:
        moments &= scene.has_room & _shows_no_queue(scene)
    return Blame(moments, "the window was open, and nothing was lost or queued")
