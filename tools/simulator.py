"""A seeded path of first-in first-out links in virtual time, described as the lab's wire is."""

from dataclasses import dataclass

import numpy as np

from nettimer.active.driver import Budget, Run
from nettimer.active.methods import METHODS
from nettimer.active.methods.base import Estimate
from nettimer.active.plan import Plan, batches, bursts_of, offsets_ns
from nettimer.arrays import Array
from nettimer.errors import NettimerError
from nettimer.models.bursts import Burst

_SOURCES, _SHAPE = 16, 1.9
_MIX = np.array([52, 576, 1500]), (0.45, 0.10, 0.45)
CLOCK_OFFSET_NS = 10**10  # of the receiver's clock
_MEMORY_S = 0.5  # cross traffic older than this has no bearing on a queue


@dataclass
class Hop:
    """Times are seconds. docs/lab.md has the settings."""

    rate: float
    load: float = 0
    delay: float = 0
    queue: float = 0.05
    over: float = 0
    loss: float = 0
    bucket: float = 0
    batch: float = 0
    at: float = 0
    to: float = 0
    size: float = 0  # of cross packets, which then arrive as a Poisson process
    mtu: float = 1500
    fade: float = 0  # a radio: the rate is drawn five times a second, up to this share off
    free_at: float = 0
    now: float = 0

    def _cross(self, until: float, rng: np.random.Generator) -> tuple[Array, Array]:
        span = until - self.now
        if not self.load or span <= 0:
            return np.empty(0), np.empty(0)
        mean_bytes = self.size or float(_MIX[0] @ _MIX[1])
        per_s = self.load * self.rate / 8 / (mean_bytes + self.over)
        if self.size:
            times = self.now + span * rng.random(rng.poisson(per_s * span))
            return times, np.full(len(times), self.size)
        # Each source starts well before the span, so that its phase is a typical one.
        mean, lead = _SOURCES / per_s, 200
        count = int(1.5 * (span / mean + lead))
        gaps = mean * (_SHAPE - 1) / _SHAPE * (1 + rng.pareto(_SHAPE, (_SOURCES, count)))
        times = (self.now - lead * mean + gaps.cumsum(axis=1)).ravel()
        times = times[(times > self.now) & (times <= until)]
        return times, rng.choice(_MIX[0], len(times), p=_MIX[1])

    def _finish(self, times: Array, service: Array, slack: float) -> Array:
        """Lindley's recursion; infinity for packets that find the queue full."""
        total = service.cumsum()
        finish: Array = total + np.maximum(
            np.maximum.accumulate(times - total + service), self.free_at
        )
        if (finish - service - times).max() > self.queue + slack:
            free_at = self.free_at
            for at, (time, length) in enumerate(zip(times.tolist(), service.tolist(), strict=True)):
                if free_at - time > self.queue + slack:
                    finish[at] = np.inf
                else:
                    finish[at] = free_at = max(free_at, time) + length
        self.free_at = float(finish[np.isfinite(finish)].max(initial=self.free_at))
        return finish

    def rate_at(self, time: float) -> float:
        draw = np.random.default_rng([int(self.rate), int(time * 5)]).uniform(-1, 1)
        return float(self.rate * (1 + self.fade * draw))

    def _faded_bps(self, times: Array, sizes: Array) -> Array:
        rates, free_at = np.empty(len(times)), self.free_at
        for at, (time, size) in enumerate(zip(times.tolist(), sizes.tolist(), strict=True)):
            rates[at] = self.rate_at(free_at := max(free_at, time))
            free_at += size * 8 / rates[at] * (free_at - time <= self.queue)
        return rates

    def carry(self, arrivals: Array, sizes: Array, rng: np.random.Generator) -> Array:
        out, alive = np.full(len(arrivals), np.inf), np.isfinite(arrivals) & (sizes <= self.mtu)
        if not alive.any():
            return out
        self.now = max(self.now, arrivals[alive].min() - _MEMORY_S)
        cross_times, cross_sizes = self._cross(until := float(arrivals[alive].max()), rng)
        self.now = max(self.now, until)
        times, all_sizes = (
            np.append(arrivals[alive], cross_times),
            np.append(sizes[alive], cross_sizes),
        )
        order = times.argsort(kind="stable")
        rate = np.where(bool(self.to) & (times[order] >= self.at), self.to, self.rate)
        if self.fade:
            rate = self._faded_bps(times[order], all_sizes[order])
        slack, finish = self.bucket * 8 / self.rate, np.empty(len(times))
        finish[order] = self._finish(times[order], (all_sizes[order] + self.over) * 8 / rate, slack)
        out[alive] = np.maximum(times, finish - slack)[: alive.sum()]
        out[rng.random(len(out)) < self.loss] = np.inf
        left: Array = np.ceil(out / self.batch) * self.batch if self.batch else out
        return left + self.delay


def parse(spec: str) -> list[Hop]:
    settings = ([item.split("=") for item in hop.split(",")] for hop in spec.split("/"))
    return [Hop(**{key: float(value) for key, value in hop}) for hop in settings]


class SimulatedLink:
    """Hosts take `host_ns` a packet, stamp with a little noise, and their clocks drift apart."""

    mtu_bytes, has_stamps = 1500, True

    def __init__(
        self,
        spec: str,
        seed: int = 1,
        drift: float = 50e-6,
        host_ns: int = 5000,
        noise_ns: int = 300,
    ) -> None:
        self.hops, self.rng, self._now_ns = parse(spec), np.random.default_rng(seed), 0
        self._drift, self._host_ns, self._noise_ns = drift, host_ns, noise_ns

    def now_ns(self) -> int:
        return self._now_ns

    def timeout_error(self) -> NettimerError:
        return NettimerError("no_probes", "no probe arrived.")

    def _one_at_a_time(self, time_ns: Array, each_ns: float) -> Array:
        turn_ns = np.arange(len(time_ns)) * each_ns
        spaced: Array = np.maximum.accumulate(time_ns - turn_ns) + turn_ns
        return spaced

    def carry(self, sent_ns: Array, size_bytes: Array) -> Array:
        """Arrival times on the receiver's clock; 0 for lost packets."""
        times = sent_ns / 1e9
        for hop in self.hops:
            times = hop.carry(times, size_bytes, self.rng)
        arrived, received_ns = np.isfinite(times), np.zeros(len(times), np.int64)
        is_merged = np.count_nonzero(np.diff(sent_ns) == 0) > 0
        stamps_ns = self._one_at_a_time(
            times[arrived] * 1e9, self._host_ns / (50 if is_merged else 2)
        )
        self._now_ns = int(max(sent_ns[-1], stamps_ns.max(initial=0)))
        stamps_ns = stamps_ns * (1 + self._drift) + self._noise_ns * self.rng.standard_normal(
            len(stamps_ns)
        )
        received_ns[arrived] = np.maximum.accumulate(np.rint(stamps_ns)) + CLOCK_OFFSET_NS
        return received_ns

    def exchange(self, plan: Plan) -> list[Burst]:
        counts = np.array(batches(plan))
        due_ns = self._now_ns + offsets_ns(plan)[counts.cumsum() - counts]
        sent_ns = self._one_at_a_time(due_ns, self._host_ns).astype(np.int64).repeat(counts)
        sizes = np.repeat([spec.size_bytes for spec in plan], [spec.count for spec in plan])
        received_ns = self.carry(sent_ns, sizes)
        self._now_ns += round(sum(hop.delay for hop in self.hops) * 1e9) + 1_000_000
        return bursts_of(plan, sent_ns, received_ns)


def probe(
    method: str,
    spec: str,
    seed: int = 1,
    seconds: float = 60,
    size_bytes: float = 2e8,
    sustained: bool = False,
) -> tuple[Estimate, Run]:
    run = Run(
        SimulatedLink(spec, seed), Budget(round(seconds * 1e9), round(size_bytes), sustained), seed
    )
    run.drive(METHODS[method].plans)
    return METHODS[method].estimate(run.probing.bursts), run
