"""The colours and axes that figures share."""

import datetime
from collections.abc import Callable

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from nettimer.arrays import Array

BLUE, GREY, RED = "#1f5fa8", "#7a828c", "#c0392b"
_MAX_ABOVE = 20  # times the figure: faster pairs are a host's batches, and no link's
_FINE = 1, 1.5, 2, 3, 4, 5, 6, 8
_SNUG = 1.4  # room enough for a tick on a scale that holds one rate
_MINUTES_NS, _DAYS_NS, _YEARS_NS = 300 * 10**9, 2 * 86_400 * 10**9, 400 * 86_400 * 10**9

Draw = Callable[[Axes], None]
Panel = tuple[str, str, Draw]  # title, what it shows, how to draw it


def _rate_axis(axis: Axis, low_bps: float, high_bps: float, max_ticks: int) -> None:
    room = max_ticks / np.log10(high_bps / low_bps)  # in each decade
    steps = (
        _FINE if room >= len(_FINE) else (1, 2, 5) if room >= 3 else (1, 3) if room >= 2 else (1,)
    )
    ticks = [step * 10.0**power for power in range(15) for step in steps]
    ticks = [tick for tick in ticks if low_bps <= tick <= high_bps]
    axis.set_major_locator(ticker.FixedLocator(ticks[:: max(1, -(-len(ticks) // max_ticks))]))
    axis.set_major_formatter(ticker.EngFormatter("b/s"))
    axis.set_minor_formatter(ticker.NullFormatter())


def range_bps(rates_bps: Array, *marks_bps: float | None) -> tuple[float, float]:
    low_bps, high_bps = np.quantile(rates_bps, (0.02, 0.98))
    marks = list(filter(None, marks_bps))
    high_bps = min(high_bps, _MAX_ABOVE * max(marks, default=np.inf))
    known = [min(low_bps, high_bps), high_bps, *marks]
    return float(min(known)) / 2.5, float(max(known)) * 2.5


def snug_bps(rates_bps: Array) -> tuple[float, float]:
    return float(rates_bps.min()) / _SNUG, float(rates_bps.max()) * _SNUG


def days(time_ns: Array) -> Array:
    """As a date axis counts them."""
    counted: Array = dates.date2num(time_ns.astype("datetime64[ns]"))
    return counted


def dates_across(axes: Axes, start_ns: int, end_ns: int, margin_ns: int = 0) -> None:
    """Each tick names its own day. Matplotlib would put the last tick's month under them all."""
    span_ns = end_ns - start_ns + 2 * margin_ns
    left, start, right = days(np.array((start_ns - margin_ns, start_ns, end_ns + margin_ns)))

    def day(when: datetime.datetime) -> str:
        return f"{when.day} {when:%b}"

    def tick(place: float, _: object) -> str:
        when = dates.num2date(place)
        if span_ns < _DAYS_NS:
            return f"{when:%H:%M:%S}" if span_ns < _MINUTES_NS else f"{when:%H:%M}"
        return f"{when:%b %Y}" if span_ns > _YEARS_NS else day(when)

    axes.set_xlim(left, right)
    axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=6))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(tick))
    first = dates.num2date(start)
    axes.set_xlabel(f"UTC, from {day(first)} {first.year}")


def rates_up(axes: Axes, span_bps: tuple[float, float]) -> None:
    axes.set(yscale="log", ylim=span_bps)
    _rate_axis(axes.yaxis, *span_bps, max_ticks=8)


def rates_across(axes: Axes, span_bps: tuple[float, float], label: str) -> None:
    axes.set(xscale="log", xlim=span_bps, xlabel=label)
    _rate_axis(axes.xaxis, *span_bps, max_ticks=4)


def dots(axes: Axes, x: Array, y: Array, label: str, color: str = GREY) -> None:
    axes.plot(x, y, ".", markersize=3, alpha=0.4, color=color, label=label, rasterized=True)
