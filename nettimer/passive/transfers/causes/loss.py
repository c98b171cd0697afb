"""Packets were lost with no queue, and TCP slowed as Mathis and others (1997) predict.

A policer, or a short queue that overflows, looks the same.
"""

from nettimer.arrays import Array
from nettimer.passive.transfers.causes import stall
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.silences import Claim, Silences

EVIDENCE = "lost packets were sent again, after a timeout or with no queue to explain them"
_BRIEF_NS, _BRIEF_TRIPS = 1_000_000_000, 3  # a longer wait is a timer that has backed off
_FIRST_TIMER_NS = 3_500_000_000  # RFC 1122's is 3 s


def claim(silences: Silences) -> Claim:
    """One timeout is the price of a lost packet. More are a stall."""
    stalled, (first, stop) = stall.claim(silences), silences.resends
    waited_ns = silences.stop_ns - silences.blocked_ns
    is_single = silences.is_by_acks & (stop - first == 1) & (waited_ns < _FIRST_TIMER_NS)
    is_single &= silences.stop_ns - silences.tried_ns < _BRIEF_TRIPS * silences.trip_ns
    is_brief = waited_ns < _BRIEF_NS + _BRIEF_TRIPS * silences.trip_ns
    return stalled._replace(
        mask=silences.has_timed_out & ~silences.is_last & (is_single | is_brief)
    )


def blame(scene: Scene) -> Array:
    mask: Array = (
        scene.loses_data
        & scene.is_held_by_resends
        & scene.is_calm
        & scene.is_spare
        & ~scene.is_window_full
    )
    return mask
