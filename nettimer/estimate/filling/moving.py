"""A queue that drains at a rate that moves, as a radio's does.

It errs where other hosts come and go on the line, and Wi-Fi hides the line's own pairs.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.capacity import Bucket, BucketKind, Varies
from nettimer.estimate.filling import sharing
from nettimer.estimate.filling.deliveries import Deliveries
from nettimer.estimate.filling.seen import LEVEL_TRIPS, RADIO_STEP_NS, TRIAL_NS, Seen
from nettimer.estimate.testimony import (
    EXPLAINS,
    Silence,
    Statement,
    final,
    sustained,
)
from nettimer.units import BIT_NS

RADIO_NS = 4_500_000_000  # several fades
_DEEP_BYTES, _BOOST = 1_500_000, 2.2  # a radio's good first second seldom gains so much, so fast
_AFTER_PART = 0.7  # of the run, long after any such burst
_FIRST_PACKETS = 10  # RFC 6928
_SHAPED_ERROR, _ERROR = 0.06, 0.15  # repairs; good spells that were left idle


def _after_a_bucket(seen: Seen) -> Statement | None:
    """Repairs can keep a shaper's rate from looking steady. Its mean leaves out the burst."""
    got = seen.got
    mean_bps = _mean_bps(got, got.now_ns - _AFTER_PART * got.span_ns)
    lead_bytes = got.total_bytes - (got.time_ns - got.time_ns[0]) * (mean_bps / BIT_NS)
    if (depth_bytes := round(lead_bytes[-1])) < _DEEP_BYTES:
        return None
    half_ns = got.time_ns[(lead_bytes > depth_bytes / 2).argmax()]
    if got.rate_bps(got.time_ns[0], half_ns) < _BOOST * mean_bps:
        return None
    sentence = "After a burst, the download averaged {rate} while a queue stood."
    told = seen.told(EXPLAINS, mean_bps, _SHAPED_ERROR, sentence)
    return sustained(told, Bucket(BucketKind.SHAPER, depth_bytes), None)


def _mean_bps(got: Deliveries, start_ns: float) -> float:
    """It ends where no bytes were waiting behind a lost packet."""
    last = got.between(got.now_ns - TRIAL_NS, got.now_ns)
    mean_bps = got.rate_bps(start_ns, got.now_ns)
    if len(lead_bits := 8 * got.total_bytes[last] - got.time_ns[last] * (mean_bps / 1e9)):
        return got.rate_bps(start_ns, got.time_ns[last][lead_bits.argmax()])
    return mean_bps


def testify(seen: Seen) -> Statement:
    got = seen.got
    if (
        got.span_ns < RADIO_NS
        or seen.is_reader_bound
        or not (seen.was_mostly_queued and seen.is_moving)
    ):
        return Silence("No queue was followed for long at a moving rate.")
    if seen.is_steady or seen.others_bps:
        return Silence("The rate has settled, or this host's other traffic moved it.")
    if seen.is_a_share:
        return Silence("A radio's queue is one's own, but this rate was a share.")
    if shaped := _after_a_bucket(seen):
        return shaped
    if sharing.overflows(got):
        return Silence("The queue kept overflowing, as it does when flows fight over it.")
    # Slow start doubles the first window in each round trip, until the path is full.
    windows = seen.recent_bps * got.rtt_ns / BIT_NS / (_FIRST_PACKETS * got.packet_bytes)
    start_ns = got.time_ns[0] + max(LEVEL_TRIPS, 2 + np.log2(1 + windows)) * got.rtt_ns
    ends_ns = np.arange(start_ns + 10**9, got.now_ns, RADIO_STEP_NS)
    seconds_bps = np.array([got.rate_bps(end_ns - 10**9, end_ns) for end_ns in ends_ns])
    if got.now_ns - start_ns < _AFTER_PART * RADIO_NS or seen.is_starting:
        return Silence("The round trips were too long to follow the rate.")
    sentence = "While a queue stood, the line's own rate moved around {rate}."
    told = seen.told(EXPLAINS, _mean_bps(got, start_ns), _ERROR, sentence)
    low_bps, high_bps = quantile(seconds_bps, 0.1), quantile(seconds_bps, 0.9)
    varies = Varies(round(min(low_bps, told.low_bps)), round(max(high_bps, told.high_bps)))
    return final(told._replace(varies=varies))
