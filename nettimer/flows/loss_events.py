"""A path's losses over time, as the policer estimator needs them."""

from dataclasses import dataclass

from nettimer.arrays import Array


@dataclass(frozen=True)
class Losses:
    """The path's packets in time order, with those marked at which one was lost."""

    time_ns: Array
    total_bytes: Array  # delivered so far
    is_lost: Array

    def during(self, start_ns: int, end_ns: int) -> "Losses":
        part = slice(*self.time_ns.searchsorted((start_ns, end_ns + 1)))
        return Losses(self.time_ns[part], self.total_bytes[part], self.is_lost[part])
