"""How a path responds to a steady stream: its available bandwidth.

A stream at rate r, above the available bandwidth A of a link of capacity C, gains delay at (r - A)
/ C (Kang, Liu, Dai and Loguinov 2004, equation 21). A reads low when several links are nearly full,
and high when the tight link is faster than C; both errors shrink as r nears A.
"""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array
from nettimer.units import BIT_NS

_BLOCKS = 4
_SETTLING = 0.15  # of a stream: queues at the other links find their new level
_MIN_PACKETS = 20
_MARK_PARTS = 12  # each mark is the mean of this part of a stream
_CORRELATED = 1.3  # cross traffic comes in bursts, so neighbouring blocks stray together
_MIN_GROWTH, _MIN_VARIANCE = 0.01, 1e-6
_TRIED_RATES, _REFITS = 1000, 4
_TRUSTED_GROWTH, _MODEL_ERROR = 0.05, 0.5


@dataclass(frozen=True)
class Stream:
    rate_bps: float
    duration_ns: float
    growth: float  # delay gained per unit of time
    noise: float  # the variance of `growth`, times the duration


def measure(sent_ns: Array, received_ns: Array, total_bytes: Array) -> Stream | None:
    """`total_bytes` counts what was delivered up to each packet."""
    skip, count = int(len(sent_ns) * _SETTLING), len(sent_ns)
    if count < _MIN_PACKETS:
        return None
    # Means of a few packets at each mark take out jitter that is no queue's doing.
    span = max(2, count // _MARK_PARTS)
    marks = np.linspace(skip, count - span, _BLOCKS + 1).astype(int)
    sent, received, total = (
        np.array([(column[mark : mark + span] - column[0]).mean() for mark in marks])
        for column in (sent_ns, received_ns, total_bytes)
    )
    if (duration_ns := float(sent[-1] - sent[0])) <= 0:
        return None
    growth = float(received[-1] - received[0]) / duration_ns - 1
    scatter = np.diff(received) - (1 + growth) * np.diff(sent)
    noise = _CORRELATED * float(scatter @ scatter) / duration_ns * _BLOCKS / (_BLOCKS - 1)
    return Stream(float(total[-1] - total[0]) * BIT_NS / duration_ns, duration_ns, growth, noise)


def available(streams: list[Stream], capacity_bps: float) -> tuple[float, float] | None:
    """The available bandwidth and its standard error; None if no stream gained delay."""
    if not streams:
        return None
    rate, duration, growth, noise = np.array(
        [(stream.rate_bps, stream.duration_ns, stream.growth, stream.noise) for stream in streams]
    ).T
    variance = (noise @ duration / duration.sum()) / duration + _MIN_VARIANCE
    if not (growth > np.maximum(_MIN_GROWTH, np.sqrt(variance))).any():
        return None
    tried_bps = np.linspace(0, rate.max(), _TRIED_RATES)
    excess = (rate - tried_bps[:, None]) / capacity_bps
    # A queue cannot shrink below empty, so a stream near A gains a little either way.
    expected = (excess + np.sqrt(excess**2 + variance / 2)) / 2
    likely = growth
    for _ in range(_REFITS):
        # The further above A a stream was, the more its figure depends on the model.
        cost = (growth - expected) ** 2 @ (
            1 / (variance + (_MODEL_ERROR * np.maximum(likely - _TRUSTED_GROWTH, 0)) ** 2)
        )
        likely = expected[cost.argmin()]
    plausible_bps = tried_bps[cost < cost.min() + max(1, cost.min() / len(rate))]
    return float(tried_bps[cost.argmin()]), float(np.ptp(plausible_bps)) / 2
