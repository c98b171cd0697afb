"""The colours and axes that figures share."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from nettimer.estimate.samples import Array

BLUE, GREY, RED = "#1f5fa8", "#7a828c", "#c0392b"
_MOST_ABOVE = 20  # times the figure: faster pairs are a host's batches, and no link's


def _rate_axis(axis: Axis, low_bps: float, high_bps: float, most_ticks: int) -> None:
    room = most_ticks / np.log10(high_bps / low_bps)  # in each decade
    steps = (1, 2, 5) if room >= 3 else (1, 3) if room >= 2 else (1,)
    ticks = [step * 10.0**power for power in range(15) for step in steps]
    ticks = [tick for tick in ticks if low_bps <= tick <= high_bps]
    axis.set_major_locator(ticker.FixedLocator(ticks[:: max(1, -(-len(ticks) // most_ticks))]))
    axis.set_major_formatter(ticker.EngFormatter("b/s"))
    axis.set_minor_formatter(ticker.NullFormatter())


def range_bps(rates_bps: Array, *marks_bps: float | None) -> tuple[float, float]:
    low_bps, high_bps = np.quantile(rates_bps, (0.02, 0.98))
    marks = list(filter(None, marks_bps))
    high_bps = min(high_bps, _MOST_ABOVE * max(marks, default=np.inf))
    known = [min(low_bps, high_bps), high_bps, *marks]
    return float(min(known)) / 2.5, float(max(known)) * 2.5


def rates_up(axes: Axes, span_bps: tuple[float, float]) -> None:
    axes.set(yscale="log", ylim=span_bps)
    _rate_axis(axes.yaxis, *span_bps, most_ticks=8)


def rates_across(axes: Axes, span_bps: tuple[float, float], label: str) -> None:
    axes.set(xscale="log", xlim=span_bps, xlabel=label)
    _rate_axis(axes.xaxis, *span_bps, most_ticks=4)


def dots(axes: Axes, x: Array, y: Array, label: str, color: str = GREY) -> None:
    axes.plot(x, y, ".", markersize=3, alpha=0.4, color=color, label=label, rasterized=True)
