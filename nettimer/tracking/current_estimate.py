"""Which of an access link's readings is its current estimate.

No path is faster than its link, so a faster reading is always accepted. A slower one may show only
its server. It is accepted once several servers agree, or this one was seen to reach the old rate.
So a link that slows, and is then used with one new server, keeps its old capacity for a while; that
is shown with its age.
"""

from collections.abc import Iterable

from nettimer.tracking import comparison
from nettimer.tracking.comparison import SAME, agree, is_slower, rate_bps, span_bps
from nettimer.tracking.reading import Reading
from nettimer.units import BIT_NS

DAY_NS = 86_400 * 10**9
STALE_NS = 30 * DAY_NS  # a contract can change each month
_SPEED_TESTS = "line", "download"  # they fill the queue on purpose
_FULL_NS = 2 * 10**9  # a queue takes about this long to fill
_MAX_SERVERS = 16  # so that one new server in 250 passes for a known server


def is_a_burst(fast: Reading, shaped: Reading) -> bool:
    """Whether a faster reading was too short to empty the other's bucket."""
    size_bytes = span_bps(fast)[0] * fast.busy_ns / BIT_NS
    return not fast.bucket and comparison.is_a_burst(shaped, size_bytes, fast.busy_ns)


def better_delay(old: Reading | None, new: Reading) -> Reading | None:
    """The reading whose latency under load stands. A light transfer builds less of a queue."""
    if not (old and old.loaded_rtt_ns and new.loaded_rtt_ns):
        return new if new.loaded_rtt_ns else old
    if new.source in _SPEED_TESTS or new.end_ns > old.end_ns + STALE_NS:
        return new
    was_full_as_long = (new.full_ns or 0) >= min(old.full_ns or 0, _FULL_NS)
    is_lighter = old.source in _SPEED_TESTS and new.loaded_rtt_ns < old.loaded_rtt_ns
    return new if was_full_as_long and not is_lighter else old


def _falls_short(new: Reading, old: Reading) -> bool:
    """A share of a steady link varies too, and its best moments come near the link's rate."""
    may_be_a_share = new.varies_low_bps and not old.varies_low_bps
    return is_slower(new, old) or bool(may_be_a_share and SAME * rate_bps(new) < rate_bps(old))


def _is_more_precise(old: Reading, new: Reading) -> bool:
    """Whether a less precise reading only confirms one of the same day."""
    if not (old.capacity_bps and old.high_bps and new.high_bps):
        return False
    is_within = new.low_bps < old.low_bps and old.high_bps < new.high_bps
    return is_within and not new.varies_low_bps and new.end_ns < old.start_ns + DAY_NS


class CurrentEstimate:
    """Takes one direction's readings in time order."""

    def __init__(self, earlier: Iterable[Reading] = ()) -> None:
        self.figure: Reading | None = None
        self.doubted: Reading | None = None  # a slower one since, from one server
        self.delayed: Reading | None = None  # the last at this rate that shows the delay
        self.confirmed_ns = 0
        self._reached_bps = dict[int | None, float]()  # the most that each of the last servers gave
        for reading in earlier:
            self.take(reading)

    def accepts(self, new: Reading) -> bool:
        if not (old := self.figure):
            return True
        is_stale = new.end_ns > self.confirmed_ns + STALE_NS
        if is_slower(old, new):
            is_brief_bound = old.capacity_bps and not (new.capacity_bps or new.busy_ns)
            return not is_brief_bound and (is_stale or not is_a_burst(new, old))
        if not new.capacity_bps:
            return not old.capacity_bps and (is_stale or new.low_bps >= old.low_bps)
        has_reached_old = SAME * self._reached_bps.get(new.mark, 0) >= span_bps(old)[0]
        if is_stale or new.is_of_line or has_reached_old or not _falls_short(new, old):
            return True
        other = self.doubted
        is_another = other and None not in (other.mark, new.mark) and other.mark != new.mark
        return bool(other and is_another and agree(other, new))

    def take(self, new: Reading) -> bool:
        """Whether it is accepted."""
        old = self.figure
        if not self.accepts(new):
            if old and new.capacity_bps and _falls_short(new, old):
                self.doubted = new
            return False
        if not (old and old.capacity_bps and agree(old, new)):
            self.figure, self.delayed = new, None
        elif not _is_more_precise(old, new):
            self.figure = new
        self.delayed = better_delay(self.delayed, new)
        self.doubted, self.confirmed_ns = None, new.end_ns
        if new.mark is not None:
            reached = self._reached_bps
            reached[new.mark] = max(reached.pop(new.mark, 0), span_bps(new)[1])
            if len(reached) > _MAX_SERVERS:
                del reached[next(iter(reached))]
        return True
