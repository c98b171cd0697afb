"""SBPP where the acks are encrypted, as in QUIC or a VPN: Lai and Baker 1999, section IV-D.

Only the acks' times are known. The mode of their gaps is the time that the bottleneck takes over
the packets of one ack, and an ack-clocked sender sends as many for each. It declines where that
number varies, as behind aggregation, and reads one flow's share under fair queueing.
"""

import numpy as np

from nettimer.arrays import Array, above_running_min, differences, quantile
from nettimer.estimators.base import STRONG, NoEstimate, Outcome, capacity
from nettimer.models import token_bucket
from nettimer.models.modes import SHARP_WIDTH, Pairs
from nettimer.models.thresholds import BUCKET_PACKETS, MIN_AGREEING
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

_MIN_TIME_SHARE = 0.3  # at the mode: a policer's bursts hold many acks and next to no time
_MAX_MISFIT = 0.12  # from a whole number of packets: a growing window and losses add less
_MIN_QUEUE_ACKS = 4  # a sender's bursts and a receiver's delay hold fewer acks' worth


def estimate(sent_ns: Array, total_bytes: Array, packet_bytes: int, ack_ns: Array) -> Outcome:
    """`total_bytes` is what had been sent by each of `sent_ns`."""
    ack_ns = ack_ns[ack_ns > sent_ns[0]]
    if min(len(ack_ns), len(sent_ns)) <= MIN_AGREEING * BUCKET_PACKETS:
        return NoEstimate(Decline.TOO_FEW_PAIRS)
    ones, is_pair = np.ones(len(ack_ns), np.int64), differences(ack_ns) > 0
    acks = Samples(ack_ns, packet_bytes * ones, ones, is_pair, is_pair)
    modes = Pairs(acks, is_pair).modes(SHARP_WIDTH)
    mode = max(modes, key=lambda mode: mode.gaps_ns.sum(), default=None)
    if not mode or mode.gaps_ns.sum() < _MIN_TIME_SHARE * np.ptp(ack_ns):
        return NoEstimate(Decline.NO_PAIR_MODE)
    gap_ns = packet_bytes * BIT_NS / mode.rate_bps
    # Packets sent in each mode's gap, over a typical run of acks.
    ends_ns = ack_ns[::BUCKET_PACKETS]
    bytes_per_ns = np.diff(np.interp(ends_ns, sent_ns, total_bytes)) / np.diff(ends_ns).clip(1)
    ratio = quantile(bytes_per_ns) * gap_ns / packet_bytes
    packets = max(1, round(ratio))
    # The least that was acked, which cannot exceed what was sent. A late ack may be for one packet.
    gaps = acks.gap_ns / gap_ns
    acked = np.where(gaps < 1 + _MAX_MISFIT, gaps.clip(max=1) * packets, 1)
    acked_bytes = acked.cumsum() * packet_bytes
    misfit = max(abs(ratio / packets - 1), acked_bytes[-1] / total_bytes[-1] - 1)
    if misfit > _MAX_MISFIT:
        return NoEstimate(Decline.PAIRS_DISAGREE)
    rate_bps, rtt_ns = packets * mode.rate_bps, ack_ns[0] - sent_ns[0]
    burst_bytes = token_bucket.spent_bytes(ack_ns, acks.total_bytes, rate_bps).max()
    if burst_bytes > BUCKET_PACKETS * packet_bytes:
        return NoEstimate(Decline.SLOWED_LATER)  # a policer then, whose drops would pass for acked
    # PBF's test. The sender ran ahead of the rate, and acks later kept it while the sender did not.
    drained = above_running_min(acked_bytes - np.interp(ack_ns - rtt_ns, sent_ns, total_bytes))
    ahead_bytes = token_bucket.spent_bytes(sent_ns, total_bytes, rate_bps).max()
    if min(drained.max(), ahead_bytes) < _MIN_QUEUE_ACKS * packets * packet_bytes:
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    note = Note(NoteCode.ACK_SPACING, packets=packets)
    return [capacity(STRONG, rate_bps, mode.width + misfit / 2, mode.span, note)]
