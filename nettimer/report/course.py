"""A figure of a transfer's throughput against the capacity, with the round trip beneath it."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from nettimer.report.axes import BLUE, GREY, RED
from nettimer.result import Course, PathResult

_TOP = 1.15  # times the highest value
_LOWER = 0.3  # of the height, for the round trip


def draw(axes: Axes, path: PathResult, course: Course) -> None:
    start_ns = path.start_ns or course.time_ns[0]
    seconds, end_s = (course.time_ns - start_ns) / 1e9, ((path.end_ns or 0) - start_ns) / 1e9
    axes.plot(seconds, course.throughput_bps, ".", color=GREY, label="throughput")
    rates_bps = [*(change.from_bps for change in path.changes), path.capacity_bps or 0]
    if path.capacity_bps:
        edges_s = [0, *((change.time_ns - start_ns) / 1e9 for change in path.changes), end_s]
        axes.stairs(rates_bps, edges_s, baseline=None, color=BLUE, lw=1.5, label="capacity")
    top_bps = _TOP * max(*rates_bps, np.quantile(course.throughput_bps, 0.95), 1)
    axes.set(xlabel="seconds", ylim=(0, top_bps))
    axes.yaxis.set_major_formatter(ticker.EngFormatter("b/s"))
    if not (is_timed := course.rtt_ns > 0).any():
        return
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top_bps])
    axes.set_ylim(-top_bps * (_LOWER + 0.1) / (0.9 - _LOWER), top_bps)
    axes.spines["left"].set_bounds(0, top_bps)
    axes.axhline(0, color="black", lw=0.6)
    axes.plot([], [], ".", color=RED, label="round trip")
    lower = axes.inset_axes((0, 0, 1, _LOWER), sharex=axes)
    lower.plot(seconds, course.rtt_ns / 1e6, ".", color=RED)
    lower.set_ylim(0, _TOP * course.rtt_ns[is_timed].max() / 1e6)
    lower.tick_params(labelbottom=False)
    lower.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g} ms"))
