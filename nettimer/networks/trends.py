"""Whether a link is slower at some time of day, since when, and when it changed for good.

Each hour counts once, by its median, and hours are compared within their own day. So neither a
busy hour nor a new contract passes for a daily pattern. A dip of under 15% is not found, nor one
that is smaller than the link's own variation.
"""

import datetime
import itertools
import statistics
from collections.abc import Sequence

import numpy as np

from nettimer.arrays import Array
from nettimer.result import Change, Dip, Period, Reading, Trend
from nettimer.result.history import LEAST_DAYS, PERIOD_HOURS, RECENT_DAYS, SLOWER

PERIODS = "night", "morning", "afternoon", "evening"
_SPANS_DAYS = RECENT_DAYS, 7  # a pattern that began last week is lost in the first
_MAX_DAYS = 0.7  # five days of seven
_USUAL = 0.75  # the quantile of the hours' rates that slow ones are held against
_SURE = 5.5  # standard errors: hundreds of hours and days are tried, and the scatter is rough
_STEP_TO_SCATTER = 1.05  # normal noise: its deviation, from the median step between two values
_QUARTER_NS = 900 * 10**9  # every time zone is a whole number of these
_EVENING = np.arange(24) >= 24 - PERIOD_HOURS


def local_hours(time_ns: Array) -> Array:
    """Hours since year 1, by the local clock."""
    quarters, which = np.unique(time_ns // _QUARTER_NS, return_inverse=True)
    times = (datetime.datetime.fromtimestamp(900 * quarter) for quarter in quarters.tolist())
    hours: Array = np.array([24 * time.toordinal() + time.hour for time in times], np.int64)[which]
    return hours


def _medians(table: Array) -> Array:
    """Of each row's known values. NaN where there is none."""
    ranked, count = np.sort(table, axis=1), np.count_nonzero(~np.isnan(table), axis=1)
    middles = np.stack(((count - 1).clip(0) // 2, count // 2), axis=1)
    medians: Array = np.take_along_axis(ranked, middles, axis=1).mean(axis=1)
    return medians


def _by_hour(hours: Array, values: Array, days: Array) -> Array:
    """A row for each of the days, with the median of each of its hours."""
    order = np.lexsort((values, hours))
    cells, starts, counts = np.unique(hours[order], return_index=True, return_counts=True)
    table = np.full((len(days), 24), np.nan)
    middles = (values[order][starts + offset] for offset in ((counts - 1) // 2, counts // 2))
    table[days.searchsorted(cells // 24), cells % 24] = sum(middles) / 2
    return table


def _steps(rates_bps: Array) -> Array:
    """From each known rate to the next, on the logarithm. A change of level is only one of them."""
    steps: Array = np.abs(np.diff(np.log(rates_bps[~np.isnan(rates_bps)])))
    return steps


def _certainty(one_bps: Array, other_bps: Array, steps: Array) -> float:
    """Above 1, the two groups of rates lie further apart than chance would put them."""
    one, other = (np.log(rates_bps[~np.isnan(rates_bps)]) for rates_bps in (one_bps, other_bps))
    error = _STEP_TO_SCATTER * np.median(steps) * np.sqrt(1 / len(one) + 1 / len(other))
    return float(abs(np.median(one) - np.median(other)) / max(_SURE * error, -np.log(SLOWER)))


def _slow_hours(table: Array) -> list[int]:
    """The run of hours that falls furthest below the others. It may span midnight."""
    table = table[np.count_nonzero(~np.isnan(table), axis=1) > 1]
    if len(table) < LEAST_DAYS:
        return []
    profile = _medians((table / np.nanmax(table, axis=1)[:, None]).T)
    known = (~np.isnan(profile)).nonzero()[0]
    lack = SLOWER * np.quantile(profile[known], _USUAL) - profile[known]
    best, run = list[int](), list[int]()
    for at in np.roll(np.arange(len(known)), -int(lack.argmin())).tolist():
        run = [*run, at] if lack[at] > 0 else []
        best = max(best, run, key=lambda hours: lack[hours].sum())
    return [int(known[at]) for at in best]


def _dip(table: Array, day_ns: Array, span_days: int) -> Dip | None:
    if not (hours := _slow_hours(table[-span_days:])):
        return None
    is_in = np.isin(np.arange(24), hours)
    inside, outside = _medians(table[:, is_in]), _medians(table[:, ~is_in])
    days = (~np.isnan(inside + outside)).nonzero()[0]
    is_slow = inside[days] < SLOWER * outside[days]
    if not is_slow[-LEAST_DAYS:].any():
        return None
    onset = int(np.where(is_slow, 1, -1)[::-1].cumsum()[::-1].argmax())
    onset *= onset > 1  # one good day at the start shows no beginning
    since, slow = days[onset:], days[onset:][is_slow[onset:]]
    if len(slow) < max(LEAST_DAYS, _MAX_DAYS * len(since)):
        return None
    steps = np.append(_steps(table[:, is_in]), _steps(table[:, ~is_in]))
    level = table[since] / outside[since, None]
    if _certainty(level[:, is_in], level[:, ~is_in], steps) < 1:
        return None
    rates_bps = (
        round(float(np.median(daily_bps[slow[-RECENT_DAYS:]]))) for daily_bps in (inside, outside)
    )
    after_ns = int(day_ns[days[onset - 1]]) if onset else None
    capacity_bps, otherwise_bps = rates_bps
    return Dip(
        hours[0], (hours[-1] + 1) % 24, capacity_bps, otherwise_bps,
        len(slow), len(since), int(day_ns[slow[0]]), after_ns,
    )  # fmt: skip


def _changes(day_bps: Array, day_ns: Array) -> list[Change]:
    """A new level is one that several days in a row agree on, beyond the link's variation."""
    known = ~np.isnan(day_bps)
    rates_bps, times_ns, starts = day_bps[known], day_ns[known].tolist(), list[int]()
    for at in range(LEAST_DAYS, len(rates_bps) - LEAST_DAYS + 1):
        if at >= (last := starts[-1] if starts else 0) + LEAST_DAYS:
            level_bps = statistics.median(rates_bps[last:at][-RECENT_DAYS:].tolist())
            ahead = rates_bps[at : at + LEAST_DAYS] / level_bps
            starts += [at] if ahead.max() < SLOWER or SLOWER * ahead.min() > 1 else []
    steps = _steps(rates_bps)
    while starts:
        levels = list(itertools.pairwise(np.split(rates_bps, starts)))
        certainties = [_certainty(*pair, steps) for pair in levels]
        if min(certainties) >= 1:
            return [
                Change(times_ns[at], round(np.median(old)), round(np.median(new)))
                for at, (old, new) in zip(starts, levels, strict=True)
            ]
        del starts[int(np.argmin(certainties))]
    return []


def _typical(table: Array) -> int | None:
    known = table[~np.isnan(table)]
    return round(float(np.median(known))) if len(known) else None


def trend(readings: Sequence[Reading]) -> Trend:
    """For one direction and interface, in time order."""
    time_ns = np.array([reading.end_ns for reading in readings])
    rate_bps = np.array(
        [0 if reading.is_set_aside else reading.capacity_bps or 0 for reading in readings]
    )
    added_ns = np.array(
        [(reading.loaded_rtt_ns or 0) - (reading.rtt_ns or 1) for reading in readings]
    )
    hours, counts = local_hours(time_ns), rate_bps > 0
    days, firsts = np.unique(hours // 24, return_index=True)
    table = _by_hour(hours[counts], rate_bps[counts], days)
    delays = _by_hour(hours[has := counts & (added_ns >= 0)], added_ns[has], days)
    recent = slice(int(days.searchsorted(days[-1] - RECENT_DAYS + 1)), None)
    is_test = np.array(
        [reading.source != "watch" or bool(reading.capacity_bps) for reading in readings]
    )
    declined = hours[is_test & ~counts & (hours // 24 >= days[recent][0])] % 24 // PERIOD_HOURS
    periods = [
        Period(
            name,
            _typical(own := table[recent, part]),
            _typical(delays[recent, part]),
            int((~np.isnan(own)).any(axis=1).sum()),
            int((declined == at).sum()),
        )
        for at, name in enumerate(PERIODS)
        for part in [slice(at * PERIOD_HOURS, (at + 1) * PERIOD_HOURS)]
    ]
    ratios = _medians(table[recent][:, _EVENING]) / _medians(table[recent][:, ~_EVENING])
    dip = next(filter(None, (_dip(table, time_ns[firsts], span) for span in _SPANS_DAYS)), None)
    if dip:
        table[:, (np.arange(24) - dip.from_hour) % 24 < (dip.to_hour - dip.from_hour) % 24] = np.nan
    changes = _changes(_medians(table), time_ns[firsts])
    compared = int(np.count_nonzero(~np.isnan(ratios))), int(np.count_nonzero(ratios < SLOWER))
    return Trend(readings[0].direction, readings[0].interface, changes, periods, dip, *compared)
