"""What is known of a path's transfers before its capacity is: their moments, and some totals."""

from dataclasses import dataclass

import numpy as np

from nettimer.capture.packets import Array

LEAST_BYTES = 100_000  # on a path; less is over before anyone waits
_MOST_MOMENTS = 240  # enough for a figure; more are thinned

MOMENT = np.dtype(
    [
        ("time_ns", "i8"),
        ("weight_ns", "f8"),  # the time that it stands for
        ("rate_bps", "f4"),
        ("idle_share", "f4"),  # of its time, in long gaps
        ("rtt_ns", "f4"),  # the least, as a sample only ever errs long. NaN is not known.
        ("fill", "f4"),  # the most of the receiver's window that was in flight
        ("shrunk_fill", "f4"),  # the same, of windows that had been far wider
        ("window_bytes", "f4"),  # the narrowest
        ("reply_bytes", "f4"),  # what its connection sent without waiting for a request
        ("reply_ns", "f4"),
        ("exchanges", "f4"),  # replies on its connection, each asked for just after the last
    ]
)


@dataclass(frozen=True, slots=True)
class Account:
    moments: Array
    size_bytes: float
    rtt_ns: float = np.nan
    is_rtt_idle: bool = False  # it includes a handshake
    sent_bytes: int = 0  # of TCP's payload
    resent_bytes: int = 0
    losses: int = 0  # round trips in which something was resent

    def __add__(self, later: "Account") -> "Account":
        moments = np.append(self.moments, later.moments)
        if len(moments) > _MOST_MOMENTS:
            ends_ns, count = moments["weight_ns"].cumsum(), _MOST_MOMENTS // 2
            moments = moments[ends_ns.searchsorted((np.arange(count) + 0.5) * ends_ns[-1] / count)]
            moments["weight_ns"] = ends_ns[-1] / count
        return Account(
            moments,
            self.size_bytes + later.size_bytes,
            np.fmin(self.rtt_ns, later.rtt_ns),
            self.is_rtt_idle or later.is_rtt_idle,
            self.sent_bytes + later.sent_bytes,
            self.resent_bytes + later.resent_bytes,
            self.losses + later.losses,
        )
