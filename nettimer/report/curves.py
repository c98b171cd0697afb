"""Figures of the bytes delivered over time, with the chosen rate drawn on them."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from nettimer.arrays import Array
from nettimer.report.axes import BLUE, GREY
from nettimer.result import Figured, Trace
from nettimer.units import BIT_NS, human_rate

_CLOSE_BYTES = 180_000  # several aggregates, yet less than a large page
_CLOSE_PART = 0.25  # of all the bytes, where there are few
_CLOSE_POINTS = 60  # a thinned curve needs more bytes for as many
_MARGIN = 0.4  # of the close-up's time, on each side


def _rate_bps(result: Figured) -> int:
    return result.capacity_bps or result.likely_bps or result.low_bps or 0


def _typical_rows(result: Figured, time_ns: Array, total_bytes: Array) -> tuple[int, int]:
    """The first and last point of the span whose own rate is nearest the figure."""
    size_bytes = min(_CLOSE_BYTES, _CLOSE_PART * total_bytes[-1])
    size_bytes = max(size_bytes, total_bytes[-1] * min(_CLOSE_POINTS / len(time_ns), _CLOSE_PART))
    last = total_bytes.searchsorted(total_bytes + size_bytes).clip(max=len(time_ns) - 1)
    rates_bps = (total_bytes[last] - total_bytes + 1) * BIT_NS / (time_ns[last] - time_ns + 1)
    off = np.abs(np.log(rates_bps / max(1, _rate_bps(result))))
    middle = (np.arange(len(last)) + last) // 2  # and straight, not a stall with its release
    off += np.abs((time_ns[middle] - time_ns) / (time_ns[last] - time_ns + 1) - 0.5)
    first = int(np.where(total_bytes + size_bytes <= total_bytes[-1], off, np.inf).argmin())
    return first, int(last[first])


def _slope(axes: Axes, result: Figured, seconds: Array, through: tuple[float, float]) -> None:
    if rate_bps := _rate_bps(result):
        word = "capacity" if result.capacity_bps else "guess" if result.likely_bps else "at least"
        line_bytes = through[1] + (seconds - through[0]) * rate_bps / 8
        style = "-" if result.capacity_bps else "--"
        axes.plot(seconds, line_bytes, style, color=BLUE, label=f"{word}: {human_rate(rate_bps)}")


def _draw(axes: Axes, result: Figured, trace: Trace, is_close: bool) -> None:
    assert trace.curve
    time_ns, total_bytes = trace.curve
    first, last = _typical_rows(result, time_ns, total_bytes)
    seconds, shown = (time_ns - time_ns[0]) / 1e9, slice(None)
    if is_close:
        margin = _MARGIN * (seconds[last] - seconds[first])
        low, high = seconds.searchsorted((seconds[first] - margin, seconds[last] + margin), "right")
        shown = slice(min(low, first), high)
    axes.plot(
        seconds[shown], total_bytes[shown], ".", ms=3, color=GREY, label="packets", rasterized=True
    )
    limits = axes.get_xlim(), axes.get_ylim()
    part = slice(first, last + 1)
    _slope(axes, result, np.array(limits[0]), (seconds[part].mean(), total_bytes[part].mean()))
    axes.set(xlim=limits[0], ylim=limits[1], xlabel="seconds")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.yaxis.set_major_formatter(ticker.EngFormatter("B"))


def whole(axes: Axes, result: Figured, trace: Trace) -> None:
    _draw(axes, result, trace, is_close=False)


def close_up(axes: Axes, result: Figured, trace: Trace) -> None:
    _draw(axes, result, trace, is_close=True)
