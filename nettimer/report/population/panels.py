"""A population's figures: how its capacities are spread, and its course over time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from nettimer.arrays import Array
from nettimer.report import chart, transfers
from nettimer.report.axes import (
    BLUE,
    GREY,
    Panel,
    dates_across,
    days,
    rates_across,
    rates_up,
    snug_bps,
)
from nettimer.result import Group, Spread, Summary
from nettimer.units import human_rate

_BINS, _ENDS = 60, (0.005, 0.995)
_MAX_GROUPS = 8  # whose names fit side by side; all hours do
_PALE = "#d5dae0"


def _span_bps(*known: Array | None) -> tuple[float, float]:
    """Without the odd host, which would squeeze the rest."""
    held = (rates_bps for rates_bps in known if rates_bps is not None and len(rates_bps))
    return snug_bps(
        np.concatenate([np.quantile(rates_bps, _ENDS, method="nearest") for rates_bps in held])
    )


def _histogram(axes: Axes, way: Spread) -> None:
    assert way.rates_bps is not None
    span_bps = _span_bps(way.rates_bps)
    weights = np.full(len(way.rates_bps), 1 / len(way.rates_bps))
    bins = np.geomspace(*span_bps, _BINS + 1).tolist()
    axes.hist(way.rates_bps, bins, weights=weights, color=BLUE, label="measured hosts")
    for at, cluster in enumerate(way.clusters):
        axes.plot(
            cluster.rate_bps,
            1,
            "v",
            color=GREY,
            transform=axes.get_xaxis_transform(),
            clip_on=False,
            label=None if at else "cluster",
        )
    rates_across(axes, span_bps, f"capacity, {way.direction}")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(steps=[1, 2, 5, 10], nbins=5))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def _cumulative(axes: Axes, way: Spread) -> None:
    span_bps = _span_bps(way.rates_bps, way.bounds_bps)
    kinds = (way.rates_bps, BLUE, "-", "measured"), (way.bounds_bps, GREY, "--", "lower bounds")
    for rates_bps, colour, style, label in kinds:
        if rates_bps is not None and len(rates_bps):
            steps_bps, counts = np.unique(rates_bps, return_counts=True)
            shares = np.append(0, counts.cumsum() / len(rates_bps))
            axes.step(np.append(steps_bps, span_bps[1]), shares, style, color=colour, label=label)
    if median_bps := way.percentiles_bps.get("p50"):
        axes.plot(median_bps, 0.5, "o", color=BLUE, label=f"median: {human_rate(median_bps)}")
    rates_across(axes, span_bps, f"capacity, {way.direction}")
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def distribution(way: Spread) -> list[Panel]:
    if way.rates_bps is None or not (way.measured or way.at_least):
        return []
    bars = f"Capacities, {way.direction}", "The share of the measured hosts at each rate."
    steps = "The share at or below each rate", "A host with a lower bound may be far faster."
    return [
        *([(*bars, partial(_histogram, way=way))] if way.measured else []),
        (*steps, partial(_cumulative, way=way)),
    ]


def _dated(axes: Axes, summary: Summary) -> tuple[Array, float]:
    """The slots' middles and their width, in the axis's days."""
    starts_ns = np.array([group.start_ns for group in summary.course])
    step_ns = summary.step_ns or 0
    dates_across(axes, int(starts_ns[0]), int(starts_ns[-1]) + step_ns)
    return days(starts_ns + step_ns // 2), 0.85 * step_ns / 86_400e9


def _ranges(axes: Axes, places: Array, groups: Sequence[Group], direction: str) -> None:
    ways: list[Spread] = [getattr(group, direction) for group in groups]
    low, lower, median, upper, high = rates_bps = np.array(
        [[way.percentiles_bps.get(f"p{at}", np.nan) for way in ways] for at in (10, 25, 50, 75, 90)]
    )
    axes.vlines(places, low, high, color=GREY, linewidth=0.8, label="10th to 90th")
    axes.vlines(places, lower, upper, color=BLUE, linewidth=3, alpha=0.45, label="25th to 75th")
    axes.plot(places, median, "o", color=BLUE, markersize=3.5, label="median")
    rates_up(axes, snug_bps(rates_bps[~np.isnan(rates_bps)]))


def _rates_over_time(axes: Axes, summary: Summary, direction: str) -> None:
    _ranges(axes, _dated(axes, summary)[0], summary.course, direction)


def _stacked(axes: Axes, summary: Summary, layers: dict[tuple[str, str], list[float]]) -> None:
    (places, width), bottom = _dated(axes, summary), np.zeros(len(summary.course))
    for (label, colour), heights in layers.items():
        axes.bar(places, heights, width, bottom=bottom, color=colour, label=label)
        bottom = bottom + heights


def _hosts_over_time(axes: Axes, summary: Summary, direction: str) -> None:
    layers = {
        (name.replace("_", " "), colour): [
            getattr(getattr(group, direction), name) for group in summary.course
        ]
        for name, colour in (("measured", BLUE), ("at_least", GREY), ("unknown", _PALE))
    }
    _stacked(axes, summary, layers)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set_ylabel("hosts")


def _waiting_over_time(axes: Axes, summary: Summary) -> None:
    layers = {
        (transfers.label(part), chart.colour(part)): [
            group.spent_ns.get(part, 0) / 1e9 for group in summary.course
        ]
        for part in summary.spent_ns
    }
    _stacked(axes, summary, layers)
    axes.set_ylabel("seconds")


def waiting(summary: Summary) -> list[Panel]:
    draw = partial(_waiting_over_time, summary=summary)
    panel = "The waiting over time", "Each transfer counts where its path began.", draw
    return [panel] if len(summary.course) > 1 and summary.waited_ns > 0 else []


def course(summary: Summary, way: Spread) -> list[Panel]:
    if len(summary.course) < 2:
        return []
    shown: dict[str, Any] = {"summary": summary, "direction": way.direction}
    rates = "Capacity over time", "Of the measured hosts that began a path then."
    hosts = "Hosts over time", "How many that rests on."
    is_measured = any(getattr(group, way.direction).measured for group in summary.course)
    return [
        *([(*rates, partial(_rates_over_time, **shown))] if is_measured else []),
        (*hosts, partial(_hosts_over_time, **shown)),
    ]


def _by_group(axes: Axes, groups: Sequence[Group], direction: str) -> None:
    _ranges(axes, places := np.arange(len(groups)), groups, direction)
    axes.set_xticks(places, [group.key.removesuffix(":00 UTC") for group in groups], fontsize=8)


def group_panels(summary: Summary, groups: Sequence[Group], direction: str) -> list[Panel]:
    groups = groups if summary.by == "hour" else groups[:_MAX_GROUPS]
    draw = partial(_by_group, groups=groups, direction=direction)
    is_measured = any(getattr(group, direction).measured for group in groups)
    return (
        [(f"Capacity by {summary.by}", "Of the measured hosts.", draw)]
        if len(groups) > 1 and is_measured
        else []
    )
