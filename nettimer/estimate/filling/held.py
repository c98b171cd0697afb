"""A rate that holds while the line shows that it is full: by a queue, or by dropping the excess.

Handshakes wait only in a queue that all flows share. Under fair queueing just the transfer's own
packets wait or are dropped, and it may have only its share, so more connections must get no more.
It errs where other hosts take a steady share of a shared queue.
"""

from nettimer.capacity import BucketKind
from nettimer.estimate.filling.seen import Seen
from nettimer.estimate.testimony import DECISIVE, EXPLAINS, FAIR, Claim, Silence, Statement, final

_ERROR = 0.025  # the sizes of the headers are partly guessed
_NO_GAIN = 1.06  # beside one other flow, four connections get a fifth more than two
_SAME_DRAIN = 0.1  # a spell is short, and Wi-Fi cuts it at an aggregate


def _own_sign(seen: Seen, rate_bps: float) -> str | None:
    if seen.own_queue_ns or any(
        abs(each.rate_bps / rate_bps - 1) < _SAME_DRAIN for each in seen.drains
    ):
        return "its own packets queued at that rate"
    return "the excess was dropped" if seen.gain and seen.has_persistent_loss else None


def testify(seen: Seen) -> Statement:
    if seen.is_reader_bound or seen.others_bps:
        return Silence("This computer was busy all the time, or had other traffic.")
    if not (seen.level and seen.is_steady):
        return Silence("The rate did not hold steady.")
    rate_bps, gain = seen.level.rate_bps, seen.gain
    if seen.shared_queue_ns:
        why: str | None = f"handshakes waited {seen.shared_queue_ns / 1e6:.0f} ms in a queue"
    elif not seen.got.may_add or (gain and gain < _NO_GAIN):
        why = _own_sign(seen, rate_bps)
    else:
        why = None
    if why:
        sentence = f"The transfer held {{rate}}, and {why}."
        told = seen.told(DECISIVE if seen.burst else EXPLAINS, rate_bps, _ERROR, sentence)
        if not seen.burst:
            return final(told)
        if seen.is_still_queued:
            return seen.as_a_bucket(told, BucketKind.SHAPER)
    if seen.got.is_split:
        sentence = "The transfer held {rate}, but a proxy hides whether the line was full."
        return [seen.told(FAIR, rate_bps, _ERROR, sentence)._replace(claim=Claim.GUESS)]
    if not gain or gain > _NO_GAIN:
        return Silence("Nothing showed that the line was full.")
    sentence = (
        "More connections got no more than {rate}, but nothing showed that the line was full."
    )
    return [seen.told(FAIR, rate_bps, _ERROR, sentence)._replace(claim=Claim.GUESS)]
