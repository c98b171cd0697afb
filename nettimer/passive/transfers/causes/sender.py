"""The sender held back: it paused with everything acked, or let no more out as the acks came in.

TCP with data to send raises its rate until something is lost, marked, queued or refused. A sender
that fills a line with no queue would pass for slow, so something must show that the path had room.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.passive.transfers.connections import SPELL_BYTES
from nettimer.passive.transfers.delivery import DELAYED_ACK_NS
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.silences import Claim, Silences

EVIDENCE = "it paused, or kept its pace, though the window was open and nothing was lost or queued"
_PAUSE_NS = 3 * 10**9  # keepalives are further apart, and so may be one message and the next
_MIN_PAUSES = 5  # in a row, with no request, make a trickle; fewer are a few messages
_PROBED = 1.15  # of the round trip; on a full line, BBR's start and probes add a quarter or more
_MIN_RTT_NS = 10_000_000  # so that this is more than a host's own delays
_STEADY = 0.04  # of the rate: a share of a busy link moves more
_SAWTOOTH = 0.1  # and a window that grows back after each loss, more than this
_GROWTH = 1.15  # from the first half to the second: TCP that is still probing gains more
_MIN_MOMENTS = 3  # fewer show no pace


def claim(silences: Silences) -> Claim:
    paused_ns = silences.resumed_ns - silences.start_ns
    is_pause = silences.is_quiet & ~silences.is_first & ~silences.is_asked & silences.is_transfer
    is_pause &= (paused_ns > silences.trip_ns + DELAYED_ACK_NS) & ~silences.echo[1]
    is_pause &= silences.has_sender_heard | ~silences.is_unfinished
    is_pause &= silences.is_timed  # or else it may be one round trip
    is_brief = is_pause & (paused_ns < _PAUSE_NS)
    run = (silences.is_first | silences.is_asked | (silences.is_long & ~is_brief)).cumsum()
    is_trickle = np.bincount(run, is_brief)[run] >= _MIN_PAUSES
    is_bulk = np.minimum(silences.before_bytes, silences.reply_bytes) >= SPELL_BYTES
    is_cut_off = is_pause & silences.is_unfinished & ~silences.is_pushed(silences.last)
    return Claim(
        (is_brief & (is_trickle | is_bulk)) | is_cut_off, silences.start_ns, silences.resumed_ns
    )


def _never_met_a_queue(scene: Scene) -> Array:
    max_ns = groups.maximum(scene.rtt_ns, scene.path, scene.paths)[scene.path]
    mask: Array = scene.is_rtt_idle & (max_ns > _MIN_RTT_NS) & (max_ns < _PROBED * scene.min_rtt_ns)
    return mask


def _spread(scene: Scene) -> Array:
    """How far the rate usually is from its median."""
    return scene.typical(np.abs(scene["rate_bps"] / (scene.typical(scene["rate_bps"]) + 1) - 1))


def _shows_no_queue(scene: Scene) -> Array:
    """Without round trips: a sender that only a queue held would be neither idle nor steady."""
    is_steady = _spread(scene) < _STEADY
    is_untimed = np.isnan(scene.loaded_rtt_ns) & (scene.capacity_bps > 0)
    mask: Array = is_untimed & (is_steady | (scene.typical(scene.pauses.astype(float)) > 0))
    return mask


def _keeps_its_pace(scene: Scene, among: Array) -> Array:
    counts = np.bincount(scene.path, among, scene.paths)
    nth = among.cumsum() - (counts.cumsum() - counts)[scene.path]
    is_early = 2 * nth <= counts[scene.path]
    early_bps, late_bps = (
        scene.mean(scene["rate_bps"], among & half) for half in (is_early, ~is_early)
    )
    mask: Array = among & (counts[scene.path] >= _MIN_MOMENTS) & (late_bps < _GROWTH * early_bps)
    return mask


def blame(scene: Scene) -> Array:
    is_free = scene.is_window_open & ~scene.is_lossy & ~scene.is_marked & ~scene.is_starting
    is_free &= (scene["has_resent"] != 1) | (_spread(scene) < _SAWTOOTH)
    is_unbroken = scene["weight_ns"] == scene["stop_ns"] - scene["start_ns"]
    has_room = scene.has_room | scene.pauses | (is_unbroken & _never_met_a_queue(scene))
    is_free &= np.where(scene.is_calm, has_room, scene.has_room & _shows_no_queue(scene))
    return _keeps_its_pace(scene, is_free)
