"""Decide when a new estimate of an access link replaces the one that is shown.

The estimate follows whatever traffic there is, and sees only the last few seconds of it. It wavers
while a link changes, and drops to the rate of a slow server. So if new samples are inconclusive,
the last capacity is held for a while. `CurrentEstimate` decides whether a slower one is the link's.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from nettimer.capacity import Change, ReasonCode
from nettimer.models.token_bucket import MAX_BURST_NS
from nettimer.tracking.comparison import SAME, agree, is_slower
from nettimer.tracking.current_estimate import CurrentEstimate, better_delay, is_a_burst
from nettimer.tracking.reading import Reading

PAST_NS = 2 * 10**9  # evidence this much older than other evidence may be of another link
_HOLD_NS = 10 * 10**9  # a new rate shows in 1 to 4 s; after this, the old one is withdrawn

_MAX_FADE_RATIO = 3  # a radio's rate moves by up to this ratio within seconds
_MIN_VARIABLE_NS = 10**9  # for less than this, a link that changes looks as if it varied
_SETTLED_NS = 10**9  # behind Wi-Fi, a rise reads a third too high for half of this
_TRANSIENT_NS = 100_000_000  # two or three updates
_ROW_NS = 1800 * 10**9  # often enough to tell the hours of a day apart
_JITTER_NS = 10**6  # of one sample's time, from one reading of the clocks to the next
_MAX_CHANGES, _MAX_UNSAVED = 16, 4


class Estimate(NamedTuple):
    reading: Reading
    changed_ns: int  # when its own samples last showed a change; or 0
    provisional: bool
    is_firm: bool  # strong evidence is behind it, so more packets will hardly overturn it
    reached_bps: int  # the most that its own servers gave earlier in their transfers


def _with_delay(new: Reading, delayed: Reading | None) -> Reading:
    if not delayed:
        return replace(new, rtt_ns=None, loaded_rtt_ns=None, full_ns=None)
    return replace(
        new, rtt_ns=delayed.rtt_ns, loaded_rtt_ns=delayed.loaded_rtt_ns, full_ns=delayed.full_ns
    )


class ChangeDebouncer:
    def __init__(self) -> None:
        self._current, self._is_firm = CurrentEstimate(), False
        self._until_ns = self._expired_ns = 0  # when the held capacity expires; and last did
        self._varied_ns = 0, 0  # from and until when the figures have lately varied
        self._held: Reading | None = None  # the most precise, as of its last confirmation
        self._announced: Reading | None = None
        self._latest: Reading | None = None  # accepted or not
        self.shown: Reading | None = None
        self.unsaved: dict[int, Reading] = {}  # by their starts
        self.changes = deque[Change](maxlen=_MAX_CHANGES)
        self.unannounced = list[Change]()

    @property
    def doubted(self) -> Reading | None:
        return self._current.doubted

    @property
    def delayed(self) -> Reading | None:
        """The reading that shows the latency under load at this rate."""
        return self._current.delayed

    def is_overdue(self, now_ns: int) -> bool:
        """Whether the held capacity has expired, though no packet came to trigger that."""
        return self._expired_ns < self._until_ns <= now_ns

    def _waits(self, wait_ns: int, now_ns: int) -> bool:
        """Whether the held figure has time left. A later call can only shorten that."""
        self._until_ns = min(self._until_ns or now_ns + wait_ns, now_ns + wait_ns)
        return now_ns < self._until_ns

    def _keep(self, new: Reading, is_apart: bool) -> Reading:
        """It takes the last reading's place, unless it stands apart or that is long enough."""
        old = self._latest
        if old and abs(new.end_ns - old.end_ns) < _JITTER_NS and new.low_bps == old.low_bps:
            return old
        if old and abs(new.end_ns - old.start_ns) < _ROW_NS and not (is_apart and old.capacity_bps):
            new = replace(new, start_ns=old.start_ns)
            if old.capacity_bps and agree(old, new):
                new = replace(
                    _with_delay(new, better_delay(old, new)),
                    end_ns=max(old.end_ns, new.end_ns),
                    is_of_line=old.is_of_line or new.is_of_line,
                    mark=old.mark if new.mark is None else new.mark,
                )
        self._latest = self.unsaved[new.start_ns] = new
        if len(self.unsaved) > _MAX_UNSAVED:
            del self.unsaved[next(iter(self.unsaved))]
        return new

    def _accepts_inconclusive(self, new: Reading, now_ns: int) -> bool:
        held, is_a_bound = self._held, bool(new.low_bps and not new.capacity_bps)
        has_outrun = held and is_a_bound and is_slower(held, new) and self._current.accepts(new)
        if held:
            if not has_outrun and (self.doubted or new.capacity_bps):
                return False  # neither speaks against the held figure
            if self._waits(PAST_NS if has_outrun else _HOLD_NS, now_ns):
                return False
        if is_a_bound and (has_outrun or not held):
            self._keep(new, is_apart=True)
        return True

    def _is_from_before(self, held: Reading, new: Reading) -> bool:
        """Whether old samples gave it: they came first, or the link has not carried that since."""
        if new.end_ns < held.end_ns - _JITTER_NS:
            return True
        last = self.changes[-1] if self.changes else None
        is_soon = last and new.end_ns < last.time_ns + _HOLD_NS
        return bool(last and is_soon and last.from_bps > last.to_bps and not new.busy_ns)

    def _is_variable_rate(self, held: Reading) -> bool:
        return (
            bool(held.varies_low_bps)
            and self._varied_ns[1] >= self._varied_ns[0] + _MIN_VARIABLE_NS
        )

    def _is_fluctuation(self, held: Reading, new: Reading) -> bool:
        """A variable-rate link can briefly show any rate, even the local network's."""
        was_carried = is_slower(held, new) and new.busy_ns >= MAX_BURST_NS
        is_soon = not new.varies_low_bps and new.end_ns < held.end_ns + _HOLD_NS
        return self._is_variable_rate(held) and is_soon and not was_carried

    def _is_a_change(self, estimate: Estimate, held: Reading) -> bool:
        """Or else the old figure was off, a bucket's burst, or only a slow server's."""
        new = estimate.reading
        is_variable_rate = self._is_variable_rate(held) or new.varies_low_bps
        if is_variable_rate and 1 / _MAX_FADE_RATIO < new.low_bps / held.low_bps < _MAX_FADE_RATIO:
            return False
        if is_slower(new, held) and is_a_burst(held, new):
            return False
        is_later = self._is_firm and new.end_ns > held.end_ns + PAST_NS and not new.bucket_kind
        was_link_rate = held.mark == new.mark or bool(self.shown and self.shown.is_of_line)
        return bool(estimate.changed_ns or is_later) and (was_link_rate or is_slower(new, held))

    def _announce(self, estimate: Estimate, held: Reading | None, has_changed: bool) -> bool:
        old, new = self._announced, estimate.reading
        if old and agree(old, new):
            return False
        self._announced = new
        if not (old and has_changed):
            return False
        time_ns = (
            estimate.changed_ns if old.end_ns < estimate.changed_ns < new.end_ns else new.end_ns
        )
        old = held if held and not agree(held, new) else old  # unless it crept there
        self.changes.append(Change(time_ns, old.capacity_bps or 0, new.capacity_bps or 0))
        self.unannounced.append(self.changes[-1])
        return True

    def _accepts_capacity(self, estimate: Estimate) -> bool:
        new, held, was_unconfirmed = estimate.reading, self._held, bool(self.doubted)
        if held and not agree(held, new) and self._is_from_before(held, new):
            return False
        if held and self._is_fluctuation(held, new):
            return False
        if new.varies_low_bps:
            is_anew = new.end_ns > self._varied_ns[1] + _HOLD_NS
            self._varied_ns = new.end_ns if is_anew else self._varied_ns[0], new.end_ns
        if held and held.bucket_kind and not new.bucket_kind and agree(held, new):
            # An empty bucket shows no burst, and is still there.
            new = replace(
                new, bucket_kind=held.bucket_kind, bucket_depth_bytes=held.bucket_depth_bytes
            )
        estimate = estimate._replace(reading=new)
        has_changed = bool(held and self._is_a_change(estimate, held))
        is_lower = bool(held and is_slower(new, held))
        if is_lower and not (self._is_firm or has_changed):
            # More packets overturned a weak figure.
            self._current, is_lower = CurrentEstimate(), False
        elif held and is_lower and SAME * estimate.reached_bps >= (held.capacity_bps or 0):
            new = replace(new, is_of_line=True)
        if has_changed and self._announced and not agree(self._announced, new):
            new = _with_delay(new, None)  # it was measured at the old rate
        if not self._current.take(new):
            self._keep(new, is_apart=not was_unconfirmed)
            return False
        new = replace(new, is_of_line=new.is_of_line or is_lower)
        self._held = replace(self._current.figure or new, end_ns=new.end_ns, busy_ns=new.busy_ns)
        self._is_firm = estimate.is_firm or bool(self._is_firm and held and agree(held, new))
        is_announced = self._announce(estimate, held, has_changed)
        self.shown = self._keep(new, is_announced or was_unconfirmed)
        return True

    def _was_transient(self, new: Reading) -> bool:
        """Whether the first figure fell at once: a first aggregate can show the LAN's rate."""
        held, first = self._held, self._announced
        if not (held and first and is_slower(new, held)) or held.busy_ns or self.changes:
            return False
        return held.end_ns < first.end_ns + _TRANSIENT_NS and new.end_ns < first.end_ns + PAST_NS

    def _is_too_soon(self, new: Reading, now_ns: int) -> bool:
        """A bucket takes a moment to show after a short burst, and a rise to settle."""
        if not (held := self._held) or not held.capacity_bps:
            return False
        if held.busy_ns >= MAX_BURST_NS:
            has_risen = is_slower(held, new) or is_slower(self._announced or held, new)
            wait_ns = _SETTLED_NS * has_risen
        else:
            wait_ns = PAST_NS * (is_slower(new, held) and not new.bucket_kind)
        if not wait_ns or new.end_ns >= held.end_ns + MAX_BURST_NS:
            return False
        return self._waits(wait_ns, now_ns)

    def _is_of_the_link(self) -> bool:
        """If not, a server's figure was only its first client's."""
        return bool(self.shown and self.shown.capacity_bps and self.shown.is_of_line)

    def accepts(self, estimate: Estimate, now_ns: int) -> bool:
        """Whether this estimate replaces the last."""
        if estimate.reading.reason_code == ReasonCode.NOT_FILLED and not self._is_of_the_link():
            self._current, self._held, self._announced = CurrentEstimate(), None, None
        if estimate.reading.capacity_bps and not estimate.provisional:
            if self._was_transient(estimate.reading):
                self._current, self._held, self._announced = CurrentEstimate(), None, None
            if self._is_too_soon(estimate.reading, now_ns):
                return False
            self._until_ns = 0
            return self._accepts_capacity(estimate)
        if is_shown := self._accepts_inconclusive(estimate.reading, now_ns):
            self.shown = estimate.reading
        if now_ns >= self._until_ns:
            self._expired_ns = self._until_ns
        return is_shown
