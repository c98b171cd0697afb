"""Back-to-back trains: their rate bounds the capacity from below, and their gaps may show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.estimators import pair_modes
from nettimer.estimators.base import FAIR, Claim, NoEstimate, RateEstimate
from nettimer.models import aggregation, variable_rate
from nettimer.models.aggregation import SHORTEST_SLOT_NS
from nettimer.models.bursts import BATCH, UNSTAMPED_PAIRS_BPS, Burst, Role, samples_of
from nettimer.models.cellular import has_tti_timing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.models.traffic import Traffic
from nettimer.models.variable_rate import VariableRate
from nettimer.units import BIT_NS

MIN_PACKETS, HEAVY_LOSS = 4, 0.25
_FAST_SENDER = 1.15  # trains must leave this much faster than they arrive
_FAST_BATCHES = 1.3  # at such rates the sending host's other work slows them on the way
_GUESS = 2  # capacity over train rate, where cross traffic hid the capacity
_NEAR_MODE = 0.75, 1.05  # a mode further above the trains' rate may be a later link's
_MAX_FASTER = 0.08  # of the pairs: more, and later queues are at work
_PURE_SHARE = 0.85  # a mode that holds this much is no timer's period
_PERIOD_SHARE, _GRID_ERROR, _ON_GRID = 0.1, 0.03, 0.93
_FINEST = 5
_INSIDE_SHARE = 0.15  # of the gaps at a host's own speed
_LAN_SHARE, _LAN_SPEED = 0.55, 1.3  # later queues put fewer gaps in a mode so far above the rate
_SHARED_SCATTER = 0.15  # long trains on a nearly full path stay within this
_SLOTTED_SCATTER = 0.05  # a link that sends in grants keeps long trains within this
QUEUE_NS = 120_000_000  # a radio's queue holds a train so long, over which cross traffic evens out
_TYPICAL = 0.7  # the quantile of the trains' deviations that is their scatter
_SIGMAS, _FEW_ERROR = 1.5, 0.2
_COMPARABLE = 0.3  # of the longest train's time: shorter ones say less
_MIN_AGGREGATES, _SKIPPED_PART = 3, 8
_FAST_START, _START_SHARE = 1.5, 0.3


@dataclass(frozen=True)
class TrainFeatures:
    rates_bps: Array
    rate_bps: float
    sent_bps: float
    size_bytes: int
    wait_ns: float  # the longest gap in a typical train
    busy_ns: int  # the time that the trains behind the rate took to arrive
    is_aggregated: bool
    is_long: bool
    is_batched: bool  # several packets left in one call
    pair_estimate: RateEstimate | None  # the capacity, if the gaps leave no doubt
    peak_bps: float | None  # of a token bucket too small to hold a train
    variable_rate: VariableRate | None

    @property
    def scatter(self) -> float:
        return quantile(np.abs(self.rates_bps / quantile(self.rates_bps) - 1), _TYPICAL)

    @property
    def error(self) -> float:
        count = len(self.rates_bps)
        return float(_SIGMAS * self.scatter / count**0.5) if count > 2 else _FEW_ERROR

    @property
    def was_sent_faster(self) -> bool:
        return self.sent_bps > (_FAST_BATCHES if self.is_batched else _FAST_SENDER) * self.rate_bps

    @property
    def is_slotted(self) -> bool:
        return self.is_aggregated and self.wait_ns > SHORTEST_SLOT_NS

    @property
    def is_variable(self) -> bool:
        """Whether the rate varies, or long trains scatter enough to go on and see."""
        max_scatter = _SLOTTED_SCATTER if self.is_aggregated else _SHARED_SCATTER
        may_vary = self.variable_rate or self.scatter > max_scatter
        return bool(may_vary and self.is_long and self.wait_ns > SHORTEST_SLOT_NS)

    @property
    def guess_bps(self) -> float:
        return self.rate_bps * (1 if self.pair_estimate or self.is_aggregated else _GUESS)


def _head(train: Burst) -> Burst:
    """Up to the first loss, if many were lost: a policer lets the rest through one by one."""
    if train.lost <= HEAVY_LOSS * train.spec.count:
        return train
    is_unbroken = train.index == np.arange(len(train.index))
    return Burst(
        train.spec,
        train.index[is_unbroken],
        train.sent_ns[is_unbroken],
        train.received_ns[is_unbroken],
    )


def usable(bursts: Sequence[Burst], role: Role) -> list[Burst]:
    heads = (_head(burst) for burst in bursts if burst.spec.role is role and not burst.is_spoiled)
    return [train for train in heads if len(train.index) >= MIN_PACKETS and train.dispersion_ns > 0]


def _tail(train: Burst, share: int) -> Burst:
    """A small token bucket, or a cold cache, speeds up the start of a train."""
    skip = len(train.index) // share
    return Burst(train.spec, train.index[skip:], train.sent_ns[skip:], train.received_ns[skip:])


def whole_aggregates_bps(train: Burst) -> float:
    gap_ns = np.diff((tail := _tail(train, _SKIPPED_PART)).received_ns)
    if train.is_batched and len(gap_ns) > 2 * BATCH:  # so short that one stall would decide
        span_ns = quantile(tail.received_ns[BATCH:] - tail.received_ns[:-BATCH])
        return BATCH * train.spec.size_bytes * BIT_NS / span_ns if span_ns else train.rate_bps
    # The train's end cuts its last aggregate short.
    ends = aggregation.ends(differences(tail.received_ns), float(gap_ns.mean()))[:-1]
    if len(ends) < _MIN_AGGREGATES:
        return train.rate_bps
    ns_per_packet = np.polyfit(ends, tail.received_ns[ends] - tail.received_ns[0], 1)[0]
    return float(train.spec.size_bytes * BIT_NS / ns_per_packet)


def _is_on_a_grid(gap_ns: Array) -> bool:
    """Whether a timer stamped the packets, so that every gap is a multiple of its period."""
    multiple = gap_ns / max(1, quantile(gap_ns, _PERIOD_SHARE))
    if (np.abs(multiple - np.rint(multiple)) < _GRID_ERROR * multiple).mean() > _ON_GRID:
        return True
    finer = multiple * np.arange(2, _FINEST + 1)[:, None]  # no gap need be as short as one period
    return bool((np.abs(finer - np.rint(finer)) < 2 * _GRID_ERROR).mean(axis=1).max() > _ON_GRID)


def _by_pairs(window: SampleWindow, gap_ns: Array, rate_bps: float) -> RateEstimate | None:
    if isinstance(outcome := pair_modes.estimate(window), NoEstimate):
        return None
    claim, top = outcome[0], window.modes[0]
    is_clear = (
        claim.kind is Claim.CAPACITY and claim.weight >= FAIR and top.faster_share < _MAX_FASTER
    )
    is_near = _NEAR_MODE[0] < rate_bps / claim.rate_bps < _NEAR_MODE[1]
    is_a_timer = top.share < _PURE_SHARE and (_is_on_a_grid(gap_ns) or has_tti_timing(gap_ns))
    return claim._replace(weight=FAIR) if is_clear and is_near and not is_a_timer else None


def are_aggregated(trains: list[Burst]) -> bool:
    window = SampleWindow(samples := samples_of([_tail(train, 3) for train in trains]), Traffic())
    if not len(gap_ns := samples.gap_ns[samples.is_pair]):
        return False
    rates_bps = np.array([_tail(train, 3).rate_bps for train in trains])
    mean_ns, rate_bps = float(gap_ns.mean()), quantile(rates_bps)
    return bool(
        (gap_ns < min(HOST_GAP_NS, mean_ns / 3)).mean() > _INSIDE_SHARE
        or mean_ns < 2 * HOST_GAP_NS
        or _is_on_a_grid(gap_ns)
        or has_tti_timing(gap_ns)
        or any(
            top.share > _LAN_SHARE and top.rate_bps > _LAN_SPEED * rate_bps
            for top in window.modes[:1]
        )
        or window.aggregation
    )


def _peak_bps(trains: list[Burst], capacity_bps: float) -> float | None:
    size_bits = trains[0].spec.size_bytes * BIT_NS
    start_ns = np.array([np.diff(train.received_ns[1:MIN_PACKETS]) for train in trains])
    is_fast = _FAST_START * quantile(start_ns.mean(axis=1), _START_SHARE) < size_bits / capacity_bps
    return size_bits / max(1, int(start_ns[:, 0].min())) if is_fast and len(trains) > 2 else None


def _comparable(long: list[Burst]) -> list[Burst]:
    """The long trains to use: those sent in batches, if any, and of those the longest."""
    long = [train for train in long if train.is_batched] or long
    usual_ns = quantile(np.array([train.dispersion_ns for train in long[-_MIN_AGGREGATES:]]))
    return [
        train for train in long if train.dispersion_ns > _COMPARABLE * usual_ns or train is long[-1]
    ]


def _variable_rate(bursts: Sequence[Burst]) -> VariableRate | None:
    """A long train keeps the link backlogged from its first arrival to its last."""
    long = [burst for burst in bursts if burst.spec.role is Role.LONG_TRAIN]
    if sum(train.dispersion_ns for train in long) < variable_rate.MIN_BUSY_NS:
        return None
    samples = samples_of(long, across_losses=True)
    busy = samples.is_contiguous & (samples.gap_ns >= 0)
    modes = SampleWindow(samples, Traffic()).modes
    return variable_rate.fit(samples.gap_ns[busy], samples.size_bytes[busy], modes)


def train_features(bursts: Sequence[Burst]) -> TrainFeatures | None:
    if not (trains := usable(bursts, Role.TRAIN)):
        return None
    longest = max(len(train.index) for train in trains)
    trains = [train for train in trains if 2 * len(train.index) > longest]
    samples = samples_of(tails := [_tail(train, 3) for train in trains])
    if np.count_nonzero(samples.is_pair) < MIN_PACKETS:
        return None
    rates_bps, gap_ns = np.array([tail.rate_bps for tail in tails]), samples.gap_ns[samples.is_pair]
    window = SampleWindow(samples, Traffic())
    rate_bps = quantile(rates_bps)
    long = usable(bursts, Role.LONG_TRAIN)
    is_blurred = not trains[0].is_stamped and rate_bps > UNSTAMPED_PAIRS_BPS
    claim = (
        None
        if is_blurred or (long and are_aggregated(long))
        else _by_pairs(window, gap_ns, rate_bps)
    )
    if long:
        trains = _comparable(long)
        rate_bps = quantile(rates_bps := np.array([*map(whole_aggregates_bps, trains)]))
    features = TrainFeatures(
        rates_bps,
        rate_bps,
        quantile(np.array([train.sent_bps for train in trains])),
        trains[0].spec.size_bytes,
        quantile(np.array([np.diff(train.received_ns).max() for train in trains])),
        sum(train.dispersion_ns for train in trains),
        is_blurred or (not claim and are_aggregated(trains)),
        bool(long),
        trains[0].is_batched,
        claim,
        _peak_bps(trains, claim.rate_bps) if claim else None,
        _variable_rate(bursts),
    )
    return (
        features
        if features.was_sent_faster
        else replace(features, pair_estimate=None, peak_bps=None)
    )
