"""A figure of a transfer's bytes, acks, window and RTT, each span shaded by its cause."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from nettimer.arrays import Array
from nettimer.report import transfers
from nettimer.report.axes import BLUE, GREY, RED
from nettimer.result import PARTS, UNEXPLAINED, Cause, Chart

_COLOURS: dict[str, str] = {
    Cause.CAPACITY: "#6ea8dc",
    Cause.OTHER_TRAFFIC: "#b08bd0",
    Cause.LOSS: "#ee8b80",
    Cause.RECEIVE_WINDOW: "#f2b15c",
    Cause.RECEIVER: "#c99a6b",
    Cause.SENDER: "#5cc2b5",
    Cause.ROUND_TRIPS: "#e6d35a",
    Cause.SLOW_START: "#8fcb7a",
    Cause.CONNECT_WAIT: "#e592c4",
    Cause.SERVER_WAIT: "#f29a5c",
    Cause.STALL: "#c9666f",
    Cause.MTU: "#9a86c9",
    Cause.DELAYED_ACK: "#7fc8e0",
    Cause.REORDERING: "#d98fa6",
    Cause.ACK_PATH: "#c78fe0",
    Cause.CLIENT_WAIT: "#d9b3a0",
    Cause.ECN: "#b5c95a",
    UNEXPLAINED: "#c4c9cf",
}
_SHADE, _TOP = 0.45, 1.12  # the opacity; times the highest value
_LOWER, _APART = 0.26, 0.06  # of the height, for the RTT and above it
_CLOSER = 3  # times: a close-up of more adds nothing
_MIN_SHARE = 0.01  # of the wait: a smaller part is hardly seen, and gets no key
_MARGIN = 0.01


def colour(part: str) -> str:
    return _COLOURS.get(part, GREY)


def _shade(axes: Axes, spans: Array, start_ns: int) -> None:
    lengths_ns = spans[:, 1] - spans[:, 0]
    totals_ns = np.bincount(spans[:, 2], lengths_ns)
    for part in (-totals_ns).argsort()[: np.count_nonzero(totals_ns)].tolist():
        own = spans[:, 2] == part
        bars = np.column_stack((spans[own, 0] - start_ns, lengths_ns[own])) / 1e9
        is_seen = totals_ns[part] >= _MIN_SHARE * totals_ns.sum()
        axes.broken_barh(
            bars.tolist(), (0, 1), transform=axes.get_xaxis_transform(), color=colour(PARTS[part]),
            alpha=_SHADE, lw=0, label=transfers.label(PARTS[part]) if is_seen else None,
        )  # fmt: skip


def _rtts(axes: Axes, chart: Chart, start_ns: int) -> None:
    low_bytes, top_bytes = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low_bytes <= tick <= top_bytes])
    axes.set_ylim(top_bytes - (top_bytes - low_bytes) / (1 - _LOWER - _APART), top_bytes)
    axes.spines["left"].set_bounds(low_bytes, top_bytes)
    axes.axhline(low_bytes, color="black", lw=0.6)
    axes.plot([], [], ".", color=BLUE, label="RTT")
    lower = axes.inset_axes((0, 0, 1, _LOWER), sharex=axes, facecolor="none")
    lower.plot((chart.trips[:, 0] - start_ns) / 1e9, chart.trips[:, 1] / 1e6, ".", ms=3, color=BLUE)
    lower.set_ylim(0, _TOP * max(chart.trips[:, 1].max() / 1e6, 0.1))
    lower.tick_params(labelbottom=False)
    lower.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g} ms"))


def _draw(axes: Axes, chart: Chart, start_ns: int, low_bytes: int, dot: float) -> None:
    _shade(axes, chart.spans, start_ns)
    kinds: tuple[tuple[Array, dict[str, Any]], ...] = (
        (
            chart.edge,
            {"color": "#d9750b", "lw": dot + 1, "ds": "steps-post", "label": "receive window"},
        ),
        (chart.acked, {"color": "#1d7a3a", "lw": 1, "ds": "steps-post", "label": "acked"}),
        (chart.sent, {"color": "black", "ls": "", "marker": ".", "ms": dot, "label": "bytes"}),
        (chart.resent, {"color": RED, "ls": "", "marker": "x", "ms": 4, "label": "retransmitted"}),
    )
    for points, style in kinds:
        if len(points):
            axes.plot((points[:, 0] - start_ns) / 1e9, points[:, 1], **style)
    first_s, last_s = (chart.spans[0, 0] - start_ns) / 1e9, (chart.spans[-1, 1] - start_ns) / 1e9
    margin_s = _MARGIN * (last_s - first_s)
    rise_bytes = max(chart.sent[:, 1].max(initial=0) - low_bytes, 1)
    axes.set(xlabel="seconds", xlim=(first_s - margin_s, last_s + margin_s))
    axes.set_ylim(low_bytes, low_bytes + _TOP * rise_bytes)
    axes.yaxis.set_major_formatter(ticker.EngFormatter("B"))
    if len(chart.trips):
        _rtts(axes, chart, start_ns)


def whole(axes: Axes, chart: Chart) -> None:
    _draw(axes, chart, int(chart.spans[0, 0]), 0, dot=2)


def close_up(axes: Axes, chart: Chart) -> None:
    assert chart.close
    low_bytes = min(
        points[:, 1].min() for points in (chart.close.sent, chart.close.acked) if len(points)
    )
    _draw(axes, chart.close, int(chart.spans[0, 0]), int(low_bytes), dot=4)


def is_worth_a_close_up(chart: Chart, cause: Cause | None) -> bool:
    """It shows the main cause at work, at a scale that the whole does not."""
    if not (cause and chart.close and len(spans := chart.close.spans)):
        return False
    lengths_ns = spans[:, 1] - spans[:, 0]
    is_closer = _CLOSER * (spans[-1, 1] - spans[0, 0]) < chart.spans[-1, 1] - chart.spans[0, 0]
    return bool(is_closer and PARTS[np.bincount(spans[:, 2], lengths_ns).argmax()] == cause)
