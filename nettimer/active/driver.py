"""Run a method over a link, real or simulated, within a budget."""

import dataclasses
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from nettimer.active import plan as plans
from nettimer.active.methods.base import Probing
from nettimer.active.plan import Plan
from nettimer.errors import InputError, NettimerError
from nettimer.models.bursts import Burst, BurstSpec, Role

_SMALLER_MTUS = (1492, 1460, 1420, 1400, 1360, 1280, 1000, 576)
_HEAVY_LOSS = 0.2
_MAX_LOSSY_ROUNDS = 6
_STEP_NS = 1_000_000_000  # plans are sent in steps about this long, to follow loss and Ctrl-C


class Link(Protocol):
    mtu_bytes: int
    has_stamps: bool  # from the kernel, where the probes arrive

    def now_ns(self) -> int: ...

    def exchange(self, plan: Plan) -> list[Burst]:
        """Send the plan, and return a burst for each spec."""

    def timeout_error(self) -> NettimerError:
        """The error for when no probe gets through."""


@dataclass(frozen=True)
class Budget:
    time_ns: int
    size_bytes: int
    sustained: bool = False


def budget_of(max_time_s: float, max_bytes: float) -> Budget:
    if not (0 < max_time_s <= 86_400 and 0 < max_bytes <= 10**12):
        raise InputError(
            "usage", "--max-time must be above 0 and at most a day, --max-bytes at most 1T."
        )
    return Budget(round(max_time_s * 1e9), round(max_bytes))


class Run:
    """Everything in it stays valid if `drive` is interrupted."""

    def __init__(self, link: Link, budget: Budget, seed: int | None = None) -> None:
        self._link, self._budget, self._start_ns = link, budget, link.now_ns()
        self.probing = Probing(
            link.mtu_bytes,
            random.Random(seed),
            budget.time_ns,
            budget.size_bytes,
            sustained=budget.sustained,
        )
        self.has_stamps = link.has_stamps
        self.stopped_by: str | None = None
        self.failure: NettimerError | None = None
        self._lossy_rounds, self._min_delay_ns = 0, 2**63

    def _by_own_clock(self, burst: Burst) -> Burst:
        first_ns = int(burst.delay_ns[0]) if len(burst.index) else None
        late_ns = 0
        if first_ns is not None:
            self._min_delay_ns = min(self._min_delay_ns, first_ns)
            late_ns = first_ns - self._min_delay_ns
        return dataclasses.replace(burst, is_stamped=False, late_ns=late_ns)

    def _exchange(self, plan: Plan) -> list[Burst]:
        probing = self.probing
        probing.sent_bytes += sum(spec.total_bytes for spec in plan)
        probing.sent_packets += sum(spec.count for spec in plan)
        try:
            bursts = self._link.exchange(plan)
        finally:
            probing.elapsed_ns = self._link.now_ns() - self._start_ns
        if not self.has_stamps:
            bursts = list(map(self._by_own_clock, bursts))
        probing.bursts += bursts
        return bursts

    def _next_step(self, specs: list[BurstSpec]) -> list[BurstSpec]:
        """Takes from the front of `specs` what fits one exchange and the budget."""
        step: list[BurstSpec] = []
        size_bytes, duration_ns, count = self.probing.sent_bytes, 0, 0
        for spec in specs:
            pause_ns = max(spec.pause_ns, 10**7 * bool(self._lossy_rounds)) << self._lossy_rounds
            if spec.role is not Role.DRAIN or not step:  # a drain must follow on at once
                spec = dataclasses.replace(spec, pause_ns=min(pause_ns, 2 * _STEP_NS))
            if spec.duration_ns > 4 * _STEP_NS:  # a stream on a very slow path
                spec = dataclasses.replace(spec, count=max(1, 2 * _STEP_NS // spec.gap_ns))
            size_bytes, count = size_bytes + spec.total_bytes, count + spec.count
            duration_ns += spec.duration_ns
            if step and (count > plans.MAX_PACKETS or (duration_ns > _STEP_NS and spec.pause_ns)):
                break
            if size_bytes > self._budget.size_bytes:
                self.stopped_by = "max_bytes"
            elif self.probing.elapsed_ns + self.probing.rtt_ns + duration_ns > self._budget.time_ns:
                self.stopped_by = "max_time"
            if self.stopped_by:
                break
            step.append(spec)
        del specs[: len(step)]
        return step

    def _send(self, plan: Plan, on_step: Callable[[], object]) -> None:
        specs = list(plan)
        while specs and not self.stopped_by and (step := self._next_step(specs)):
            bursts = self._exchange(step)
            if sum(burst.lost for burst in bursts) > _HEAVY_LOSS * sum(s.count for s in step):
                self._lossy_rounds += step[0].role not in (Role.SIZING, Role.DRAIN)
            else:
                self._lossy_rounds = max(0, self._lossy_rounds - 1)
            if self._lossy_rounds >= _MAX_LOSSY_ROUNDS:
                self.stopped_by = "loss"
            on_step()

    def _find_mtu(self) -> None:
        """The largest packet that arrives, since a path may drop larger ones without a word."""
        probing, largest = self.probing, self.probing.mtu_bytes
        for sizes in ([largest], [largest, *(size for size in _SMALLER_MTUS if size < largest)]):
            before_ns = probing.elapsed_ns
            plan = [
                BurstSpec(Role.SIZING, 1, size, pause_ns=2_000_000) for size in sizes for _ in "12"
            ]
            self._send(plan, lambda: None)
            if arrived := [burst.spec.size_bytes for burst in probing.bursts if not burst.lost]:
                probing.mtu_bytes, probing.rtt_ns = (
                    max(arrived),
                    min(probing.elapsed_ns - before_ns, 10**9),
                )
                return
        if not self.stopped_by:
            raise self._link.timeout_error()

    def drive(
        self,
        planner: Callable[[Probing], Iterable[Plan]],
        on_step: Callable[[], object] = lambda: None,
    ) -> None:
        self._find_mtu()
        if self.stopped_by:
            return
        for plan in planner(self.probing):
            self._send(plan, on_step)
            if self.stopped_by:
                return
