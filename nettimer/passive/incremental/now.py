"""One moment on both clocks. The loop reads them, and passes this to all below it."""

from typing import NamedTuple


class Now(NamedTuple):
    monotonic_ns: int  # for ages and waits
    wall_ns: int  # the packets' and the events' clock

    def to_monotonic_ns(self, wall_ns: int) -> int:
        return self.monotonic_ns - max(0, self.wall_ns - wall_ns)

    def to_wall_ns(self, monotonic_ns: int) -> int:
        return self.wall_ns - (self.monotonic_ns - monotonic_ns)
