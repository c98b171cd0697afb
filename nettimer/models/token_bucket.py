"""A token bucket's use by a series of arrivals."""

from nettimer.arrays import Array, above_running_min
from nettimer.units import BIT_NS

_RULED_OUT_PART = 0.5  # the bucket that is ruled out refills at up to this part of the capacity


def spent_bytes(time_ns: Array, total_bytes: Array, rate_bps: float) -> float:
    """The furthest that the arrivals ran ahead of a rate: the bucket depth that they needed."""
    earned_bytes = (time_ns - time_ns[0]) * (rate_bps / BIT_NS)
    return float(above_running_min(total_bytes - total_bytes[0] - earned_bytes).max())


def ruled_out_bytes(time_ns: Array, total_bytes: Array, capacity_bps: float) -> float:
    """The deepest bucket that the arrivals would have emptied, had there been one."""
    return spent_bytes(time_ns, total_bytes, _RULED_OUT_PART * capacity_bps)
