"""How much each conversation moves now, and how long a link was kept busy."""

from collections import defaultdict, deque

from nettimer.units import BIT_NS

Hosts = tuple[str, str]
# Bytes down and up; the key is None for the smallest together.
BytesByHosts = dict[Hosts | None, tuple[float, float]]

_WINDOW_NS = 2 * 10**9  # longer than a stall, or the pause between two pages' objects
_LATE_NS = 200_000_000  # the kernel may still hold packets that are this old
_MAX_BATCHES = 512
_SLOT_NS, _MAX_SLOTS = 500_000_000, 2400  # longer than a stall; twenty minutes of heavy use
_MIN_BYTES = 6000  # in one batch, more than chatter
_FULL = 0.7  # of a rate, in a slot


class Meter:
    def __init__(self) -> None:
        self._batches = deque[tuple[int, BytesByHosts]](maxlen=_MAX_BATCHES)

    def add(self, end_ns: int, sizes_bytes: BytesByHosts) -> None:
        self._batches.append((end_ns, sizes_bytes))
        while self._batches[0][0] < end_ns - _WINDOW_NS - 2 * _LATE_NS:
            self._batches.popleft()

    def rates_bps(self, now_ns: int, changed_ns: int = 0) -> BytesByHosts:
        """Since the link last changed, if that was just now.

        Steady traffic is timed from one batch's end to another's, so none is cut in two.
        """
        start_ns = min(max(now_ns - _WINDOW_NS - _LATE_NS, changed_ns), now_ns - 3 * _LATE_NS)
        sums = defaultdict[Hosts | None, list[float]](lambda: [0, 0])
        since_ns, until_ns = start_ns, now_ns - _LATE_NS
        for end_ns, sizes_bytes in self._batches:
            if end_ns > start_ns:
                until_ns = max(until_ns, end_ns)
                for hosts, (down_bytes, up_bytes) in sizes_bytes.items():
                    sums[hosts][0] += down_bytes
                    sums[hosts][1] += up_bytes
            elif end_ns > start_ns - _LATE_NS:
                since_ns = end_ns
        scale = BIT_NS / (until_ns - since_ns)
        return {hosts: (down * scale, up * scale) for hosts, (down, up) in sums.items()}


class Load:
    """One direction's bytes in each half second of use."""

    def __init__(self) -> None:
        self._slots = deque[list[int]](maxlen=_MAX_SLOTS)  # its number, and its bytes

    def add(self, size_bytes: int, time_ns: int) -> None:
        if size_bytes >= _MIN_BYTES:
            if not self._slots or self._slots[-1][0] < time_ns // _SLOT_NS:
                self._slots.append([time_ns // _SLOT_NS, 0])
            self._slots[-1][1] += size_bytes

    def clear(self) -> None:
        self._slots.clear()

    def longest_ns(self, rate_bps: int) -> int:
        """For how long on end it carried about that rate."""
        min_bytes, longest, count, last = _FULL * rate_bps * _SLOT_NS / BIT_NS, 0, 0, 0
        for number, size_bytes in self._slots:
            count = (count * (number == last + 1) + 1) * (size_bytes >= min_bytes)
            longest, last = max(longest, count), number
        return longest * _SLOT_NS
