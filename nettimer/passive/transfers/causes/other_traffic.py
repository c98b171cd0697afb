"""The transfer got only a share of a link, and something shows the traffic that took the rest.

The sign is this host's own other traffic, or strangers' packets in the spacing, or a queue on the
way there that the transfer was too slow to have built. Wi-Fi that retries can look like the last.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import FULL, Scene

EVIDENCE = "it got only a share of the link, beside signs of other traffic"
_RIVAL_PART = 0.25  # of its own rate: less would hardly slow it
_LASTING, _MIN_TRIPS = 0.25, 8  # of the time, and in round trips
_OUTAGE_NS = 10**9  # whole flights that wait so long may as well have met outages
_OVERLOAD = 1.5  # paths that together carry so much more than a link do not all cross it


def is_own(scene: Scene) -> Array:
    """With the host's other traffic it filled the line, or a queue to the same peer."""
    rate_bps, beside_bps = scene["rate_bps"], scene["beside_bps"]
    rivals_bps = scene.known.rivals_bps + beside_bps
    line_bps = np.where(scene.known.line_bps > 0, scene.known.line_bps, scene.capacity_bps)
    load = (rate_bps + rivals_bps) / line_bps
    is_full = (load >= FULL) & (load < _OVERLOAD) & (rivals_bps > _RIVAL_PART * rate_bps)
    mask: Array = is_full | (scene.is_deeply_queued & (beside_bps > _RIVAL_PART * rate_bps))
    return mask


def blame(scene: Scene) -> Array:
    known = scene.known
    is_a_share = (
        scene.has_room & (scene.capacity_bps > 0) & ~known.varies
    ) | known.has_cross_traffic
    # Others may have filled the queue before the handshake. Then it rises little, but overflows.
    is_crowded = scene.is_deeply_queued | (scene.is_queued & scene.is_lossy)
    # Behind a queue on the way back, whole flights cross the link together, and it then lies idle.
    # None of their packets is dropped.
    is_there = scene.is_queued_there | (~scene.is_queued_back & (~scene.pauses | scene.loses_data))
    spare_bps = known.available_bps
    got_the_rest = (spare_bps < FULL * scene.capacity_bps) & (scene["rate_bps"] > FULL * spare_bps)
    is_shared = (is_a_share & is_crowded & is_there) | got_the_rest
    is_shared &= ~(scene.pauses & (scene.rtt_ns > scene.min_rtt_ns + _OUTAGE_NS))
    is_shared &= scene.is_deeply_queued | ~scene.is_starting
    # Its own overshoot, and the recovery from that, look the same for a few round trips.
    lasts = scene.time_ns(is_shared) > np.maximum(
        _LASTING * scene.flowing_ns, _MIN_TRIPS * scene.ledger.totals["rtt_ns"]
    )
    mask: Array = is_own(scene) | (is_shared & lasts[scene.path])
    return mask
