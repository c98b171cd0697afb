"""The transfer got only a share of a link, and something shows the traffic that took the rest.

The sign is this host's own other traffic, or cross traffic in the packet spacing, or a queue on the
way there that the transfer was too slow to have built. Wi-Fi that retries can look like the last.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.features import FULL, IntervalFeatures

_MIN_OTHER_SHARE = 0.25  # of its own rate: less would hardly slow it
_LASTING, _MIN_RTTS = 0.25, 8  # of the time, and in RTTs
_OUTAGE_NS = 10**9  # whole flights that wait so long may as well have met outages
_MIN_SPREAD = 0.002  # a share moves more: so exact a rate is a shaper's, for this one connection
_OVERLOAD = 1.5  # paths that together carry so much more than a link do not all cross it


def is_own(features: IntervalFeatures) -> Array:
    """With the host's other traffic it filled the link, or a queue to the same peer."""
    rate_bps, datagram_bps = features["rate_bps"], features["datagram_bps"]
    host_traffic_bps = features.facts.host_traffic_bps + datagram_bps
    access_link_bps = np.where(
        features.facts.access_link_bps > 0, features.facts.access_link_bps, features.capacity_bps
    )
    load = (rate_bps + host_traffic_bps) / access_link_bps
    is_full = (load >= FULL) & (load < _OVERLOAD) & (host_traffic_bps > _MIN_OTHER_SHARE * rate_bps)
    mask: Array = is_full | (
        features.is_deeply_queued & (datagram_bps > _MIN_OTHER_SHARE * rate_bps)
    )
    return mask


def explain_intervals(features: IntervalFeatures) -> Array:
    facts = features.facts
    is_a_share = (
        features.has_headroom & (features.capacity_bps > 0) & ~facts.varies
    ) | facts.has_cross_traffic
    # Others may have filled the queue before the handshake. Then it rises little, but overflows.
    is_congested = features.is_deeply_queued | (features.is_queued & features.is_lossy)
    # Behind a queue on the reverse path, whole flights cross the link together, and it then lies
    # idle. None of their packets is dropped.
    is_forward = features.has_forward_queue | (
        ~features.has_ack_path_queue & (~features.is_often_idle | features.has_real_loss)
    )
    spare_bps = facts.available_bps
    used_what_was_available = (spare_bps < FULL * features.capacity_bps) & (
        features["rate_bps"] > FULL * spare_bps
    )
    is_shared = (is_a_share & is_congested & is_forward) | used_what_was_available
    is_shared &= ~(features.is_often_idle & (features.rtt_ns > features.min_rtt_ns + _OUTAGE_NS))
    is_shared &= features.rate_spread > _MIN_SPREAD
    is_shared &= features.is_deeply_queued | ~features.is_in_slow_start
    # Its own overshoot, and the recovery from that, look the same for a few RTTs.
    lasts = features.time_ns(is_shared) > np.maximum(
        _LASTING * features.active_ns, _MIN_RTTS * features.stats.totals["rtt_ns"]
    )
    mask: Array = is_own(features) | (is_shared & lasts[features.path])
    return mask
