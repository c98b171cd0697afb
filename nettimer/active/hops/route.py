"""Walk a route hop by hop, probing each only until its fit is good enough."""

import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nettimer.active.driver import Budget
from nettimer.active.hops import pathchar
from nettimer.active.hops.pathchar import Slope
from nettimer.active.hops.ttl import Answer
from nettimer.active.plan import MIN_BYTES
from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, Verdict
from nettimer.result import Hop, figures

_MIN_ROUNDS, _MAX_ROUNDS = 4, 18
_RETRIED_SIZES = 3  # of eight: a line through the rest still stands
_EVEN_EVERY = 4  # rounds; all sizes are tried then, in case the line itself is tilted
_INTERVAL_NS, _LIMITED_NS, _TIMEOUT_NS = 20_000_000, 1_100_000_000, 1_000_000_000
_SILENT_TRIES, _SILENT_HOPS = 3, 5
_HOP_NS = 35_000_000_000
_QUOTED_BYTES = {False: 576, True: 1280}  # replies stop growing here: RFC 1812 and RFC 4443

SILENT = "It does not answer: ICMP is filtered there, or turned off."
LIMITED = "Its ICMP replies are rate limited, so it got few probes. A larger --max-time helps."
_AFTER_SILENT = "The hop before gave no figure, so this bound covers both links."
_TOO_FAST = "Its time per byte is lost in the noise of the RTT."
_NEGATIVE = "It answered faster per byte than the hop before, so one of the two answers slowly."
_FEW = "Too few of its probes were answered. Try a larger --max-time."
_REFUSED = "It refuses to forward the probes: they are filtered, or there is no route. Try --port."


class Prober(Protocol):
    mtu_bytes: int
    is_ipv6: bool

    def now_ns(self) -> int: ...

    def wait(self, duration_ns: int) -> None: ...

    def ask(self, ttl: int, size_bytes: int, timeout_ns: int) -> Answer | None: ...


@dataclass
class _Tries:
    ttl: int
    answers: list[tuple[int, Answer]] = field(default_factory=list)
    probes: int = 0
    missed: int = 0  # in a row
    interval_ns: int = _INTERVAL_NS
    is_limited: bool = False

    def columns(self) -> Array:
        address = self.address
        own = ((size, answer) for size, answer in self.answers if answer.address == address)
        return np.array([(size, answer.size_bytes, answer.rtt_ns) for size, answer in own]).T

    def slope(self) -> Slope | None:
        return pathchar.fit(*self.columns()) if self.answers else None

    @property
    def address(self) -> str | None:
        return (
            Counter(answer.address for _, answer in self.answers).most_common(1)[0][0]
            if self.answers
            else None
        )


class Walk:
    def __init__(self, prober: Prober, budget: Budget, max_hops: int) -> None:
        self._prober, self._budget, self._max_hops = prober, budget, max_hops
        self.start_ns, self.sent_bytes, self.reached = prober.now_ns(), 0, False
        self.warnings: list[str] = []
        self._random = random.Random(0)

    def _sizes(self) -> list[int]:
        mtu_bytes, full = self._prober.mtu_bytes, _QUOTED_BYTES[self._prober.is_ipv6]
        sizes = np.linspace(min(full, mtu_bytes), mtu_bytes, 8)
        if mtu_bytes < 2 * full:  # too narrow a range to stand alone
            sizes = np.append(
                np.linspace(MIN_BYTES, sizes[0], 4)[:-1], np.linspace(sizes[0], mtu_bytes, 5)
            )
        return self._random.sample(unique := np.unique(sizes.astype(int)).tolist(), len(unique))

    def _round(self, tries: _Tries, number: int) -> list[int]:
        """One size that always queued spoils the fit, so most later rounds go to such sizes."""
        sizes = self._sizes()
        if number <= _MIN_ROUNDS or not number % _EVEN_EVERY or not tries.slope():
            return sizes
        worst = pathchar.most_queued(*tries.columns())[:_RETRIED_SIZES]
        return [worst[at % len(worst)] for at in range(len(sizes))] if worst else sizes

    def _is_spent(self, size_bytes: int = 0) -> bool:
        late = self._prober.now_ns() - self.start_ns >= self._budget.time_ns
        return late or self.sent_bytes + size_bytes > self._budget.size_bytes

    def _ask(self, tries: _Tries, size_bytes: int) -> None:
        prober = self._prober
        known_ns = max((answer.rtt_ns for _, answer in tries.answers), default=_TIMEOUT_NS)
        start_ns, self.sent_bytes = prober.now_ns(), self.sent_bytes + size_bytes
        answer = prober.ask(
            tries.ttl, size_bytes, min(2 * known_ns + 50_000_000, _TIMEOUT_NS + known_ns // 4)
        )
        tries.probes += 1
        if answer and answer.kind == "too_big":
            prober.mtu_bytes = max(2 * MIN_BYTES, min(prober.mtu_bytes, answer.size_bytes))
        elif answer:
            tries.is_limited |= tries.interval_ns == _LIMITED_NS
            tries.answers.append((size_bytes, answer))
            tries.missed = 0
        else:
            tries.missed += 1
            if tries.missed >= 3 and tries.answers:
                tries.interval_ns = _LIMITED_NS
        prober.wait(start_ns + tries.interval_ns - prober.now_ns())

    def _probe(self, ttl: int, before: Slope) -> _Tries:
        tries, end_ns = _Tries(ttl), self._prober.now_ns() + _HOP_NS
        # The smallest size first, in case large packets vanish on the way.
        while not tries.answers and tries.probes < _SILENT_TRIES and not self._is_spent(MIN_BYTES):
            self._ask(tries, min(self._sizes()))
        for done in range(1, _MAX_ROUNDS + 1):
            if not tries.answers or tries.answers[0][1].kind == "refused":
                break
            for size_bytes in self._round(tries, done):
                if self._is_spent(size_bytes) or self._prober.now_ns() > end_ns or tries.missed > 8:
                    return tries
                if size_bytes <= self._prober.mtu_bytes:
                    self._ask(tries, size_bytes)
            enough = done >= (2 if tries.is_limited else _MIN_ROUNDS)
            if enough and (slope := tries.slope()) and pathchar.is_good_enough(before, slope):
                break
        return tries

    def _hop(self, tries: _Tries, slope: Slope | None, before: Slope, follows_on: bool) -> Hop:
        if not tries.answers:
            return Hop(tries.ttl, None, Verdict.UNKNOWN, probes=tries.probes, reason=SILENT)
        estimate = pathchar.link(before, slope) if slope else CapacityEstimate()
        reason = (
            None
            if estimate.capacity_bps
            else _TOO_FAST
            if estimate.low_bps
            else _NEGATIVE
            if slope
            else _FEW
        )
        if estimate.low_bps and not follows_on:
            estimate, reason = CapacityEstimate(low_bps=estimate.low_bps), _AFTER_SILENT
        if tries.is_limited:
            reason = LIMITED if follows_on else reason
            self.warnings.append(f"Hop {tries.ttl} rate limits its ICMP replies.")
        return Hop(
            tries.ttl,
            tries.address,
            **figures(estimate),
            rtt_ns=min(answer.rtt_ns for _, answer in tries.answers),
            latency_ns=max(0, round((slope.base_ns - before.base_ns) / 2))
            if slope and follows_on
            else None,
            probes=tries.probes,
            replies=len(tries.answers),
            reason=_REFUSED if tries.answers[0][1].kind == "refused" else reason,
        )

    def hops(self) -> Iterator[Hop]:
        before, before_ttl, silent = Slope(), 0, 0
        for ttl in range(1, self._max_hops + 1):
            if self._is_spent(self._prober.mtu_bytes):
                self.warnings.append(
                    "The budget ran out before the target. Raise --max-time or --max-bytes."
                )
                return
            slope = (tries := self._probe(ttl, before)).slope()
            yield self._hop(tries, slope, before, follows_on=before_ttl == ttl - 1)
            before, before_ttl = (slope, ttl) if slope else (before, before_ttl)
            silent = 0 if tries.answers else silent + 1
            kinds = {answer.kind for _, answer in tries.answers}
            self.reached = "target" in kinds
            if self.reached or "refused" in kinds:
                return
            if silent == _SILENT_HOPS:
                self.warnings.append(
                    f"Nothing answered at {silent} hops in a row: UDP or ICMP is filtered from "
                    "there on. "
                    "Try another --port, or `nettimer probe --via tcp`."
                )
                return
        self.warnings.append(
            f"The target is more than {self._max_hops} hops away. Raise --max-hops."
        )
