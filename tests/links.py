"""Small made-up paths: each step maps the times that packets enter it to the times they leave.

Times are nanoseconds, and a lost packet leaves at infinity.
"""

import numpy as np

from nettimer.arrays import differences
from nettimer.flows.loss_events import Losses
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples

SIZE = 1500


def gap_ns(rate_bps):
    return SIZE * 8e9 / rate_bps


def paced(rate_bps, count):
    return np.arange(count) * gap_ns(rate_bps)


def bursts(length, period_ns, count):
    return (np.arange(count)[:, None] * period_ns + np.arange(length) * 2000.0).ravel()


def then(*parts):
    """One after the other, each starting one of its own gaps after the one before."""
    times = parts[0]
    for part in parts[1:]:
        times = np.append(times, part + times[-1] + part[1] - part[0])
    return times


def link(times, rate_bps, queue_ns=np.inf, bucket_bytes=0):
    """A first-in first-out link or, with a bucket, a shaper; with no queue, a policer."""
    out, free, gap = np.full(len(times), np.inf), -np.inf, gap_ns(rate_bps)
    slack = bucket_bytes * 8e9 / rate_bps
    for at, time in enumerate(times):
        if time < np.inf and free + gap - slack - time <= queue_ns:
            free = max(free, time) + gap
            out[at] = max(time, free - slack)
    return out


def shared(times, rate_bps, load, seed=1):
    """The link also carries Poisson traffic of mixed sizes."""
    rng, end = np.random.default_rng(seed), times[-1]
    sizes = rng.integers(60, 1500, int(load * end * rate_bps / 8e9 / 780))
    entering = np.append(times, rng.uniform(0, end, len(sizes)))
    order = entering.argsort(kind="stable")
    service = np.append(np.full(len(times), SIZE), sizes)[order] * 8e9 / rate_bps
    total, out = service.cumsum(), np.empty(len(order))
    out[order] = total + np.maximum.accumulate(entering[order] - total + service)
    return out[: len(times)]


def held(times, period_ns):
    return np.ceil(times / period_ns) * period_ns


def host(times, seed=1):
    """A host that takes a few microseconds over each packet of a batch."""
    delay_ns = np.random.default_rng(seed).uniform(2e3, 7e3, len(times)).cumsum()
    return np.maximum.accumulate(times - delay_ns) + delay_ns


def jitter(times, max_ns, seed=1):
    return np.sort(times + np.random.default_rng(seed).uniform(0, max_ns, len(times)))


def radio(times, mean_bps, seed=1):
    """Serves one queue at a rate that is drawn again five times a second. Also gives its mean."""
    rng = np.random.default_rng(seed)
    per_step = rng.poisson(mean_bps / 5 / 8 / SIZE * rng.uniform(0.4, 1.6, 300))
    slots = np.sort((np.repeat(np.arange(300), per_step) + rng.random(per_step.sum())) * 2e8)
    index = np.arange(len(times))
    out = slots[np.maximum.accumulate(slots.searchsorted(times) - index) + index]
    return out, slots.searchsorted(out[-1]) * SIZE * 8e9 / out[-1]


def window_of(sent, received, timed=True, flow=None, **traffic):
    """What the receiver sees, with the send times if `timed`."""
    index = np.isfinite(received).nonzero()[0]
    time_ns, sent_ns = (np.rint(times_ns[index]).astype(np.int64) for times_ns in (received, sent))
    is_contiguous, size = np.arange(len(index)) > 0, np.full(len(index), SIZE)
    samples = Samples(
        time_ns,
        size,
        size // SIZE,
        is_contiguous,
        is_contiguous,
        sent_ns if timed else None,
        0,
        flow,
    )
    is_lost = differences(index) > 1
    losses = Losses(time_ns, size.cumsum(), is_lost) if is_lost.any() else None
    return SampleWindow(samples, Traffic(losses=losses, **traffic))


def wifi(times, air_bps, turn_ns=2.5e6, stall_ns=6e7, every_ns=4e8, seed=1):
    """Hands over what waits at uneven turns, at its own rate, and now and then stalls."""
    waits = np.random.default_rng(seed).uniform(0.2, 1.8, int(times[-1] / turn_ns * 2) + 200)
    turns = (waits * turn_ns).cumsum()
    turns = turns[turns % every_ns < every_ns - stall_ns]
    return link(turns[turns.searchsorted(times)], air_bps)
