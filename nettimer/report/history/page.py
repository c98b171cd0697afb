"""One network's history as a page: the answers, and the plots that they rest on."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from nettimer.report import markup, when
from nettimer.report.axes import BLUE, GREY, RED, Panel
from nettimer.report.history import words
from nettimer.report.text import Paragraph
from nettimer.result import Network, Reading, Trend
from nettimer.result.history import RECENT_DAYS

_DAY_NS = 86_400 * 10**9
_TOP = 1.15  # times the highest value
_FEW = 200  # more dots than this are drawn small and faint
_MEANING = (
    "Each dot is one test, or up to half an hour in which ordinary traffic filled the link. A rate "
    "is the most that the slowest link could carry, counted at the IP layer, and that link may be "
    "the computer's own Wi-Fi. Times are that computer's."
)


def _dots(axes: Axes, x: Sequence[Any], y: Sequence[float], label: str, **style: Any) -> None:
    if x:
        size, alpha = (7, 0.9) if len(x) < _FEW else (3, 0.35)
        style = {"marker": ".", "color": BLUE, "markersize": size, "alpha": alpha, **style}
        axes.plot(x, y, linestyle="", label=label, rasterized=True, **style)


def _rates(axes: Axes, own: Sequence[Reading], place: Callable[[Reading], Any]) -> None:
    kinds: tuple[tuple[str, list[Reading], dict[str, Any]], ...] = (
        (
            "capacity",
            [reading for reading in own if reading.capacity_bps and not reading.is_set_aside],
            {},
        ),
        (
            "one server, or a burst",
            [reading for reading in own if reading.is_set_aside],
            {"color": GREY},
        ),
        (
            "at least",
            [reading for reading in own if not reading.capacity_bps],
            {"color": GREY, "marker": "2"},
        ),
    )
    for label, some, style in kinds:
        rates_bps = [reading.capacity_bps or reading.low_bps for reading in some]
        _dots(axes, list(map(place, some)), rates_bps, label, **style)
    top_bps = max((reading.capacity_bps or reading.low_bps for reading in own), default=1)
    axes.set_ylim(0, _TOP * top_bps)
    axes.yaxis.set_major_formatter(ticker.EngFormatter("b/s"))


def _dated(axes: Axes, own: Sequence[Reading]) -> None:
    margin_ns = max(_DAY_NS // 48, (own[-1].end_ns - own[0].end_ns) // 40)
    ends: Any = when.local(own[0].end_ns - margin_ns), when.local(own[-1].end_ns + margin_ns)
    axes.set_xlim(*ends)
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def _over_time(own: Sequence[Reading], trend: Trend, axes: Axes) -> None:
    _rates(axes, own, lambda reading: when.local(reading.end_ns))
    marks = [(change.time_ns, "lasting change", ":") for change in trend.changes]
    if trend.dip and trend.dip.after_ns:
        marks.append((trend.dip.since_ns, "slow hours begin", "--"))
    for at, (time_ns, label, style) in enumerate(marks):
        timestamp: Any = when.local(time_ns)
        is_first = not at or marks[at - 1][1] != label
        axes.axvline(timestamp, color=RED, linestyle=style, label=label if is_first else None)
    _dated(axes, own)


def _hour(reading: Reading) -> float:
    return (timestamp := when.local(reading.end_ns)).hour + timestamp.minute / 60


def _by_hour(own: Sequence[Reading], trend: Trend, axes: Axes) -> None:
    _rates(
        axes,
        [reading for reading in own if reading.end_ns > own[-1].end_ns - RECENT_DAYS * _DAY_NS],
        _hour,
    )
    if dip := trend.dip:
        for shift in (0, -24):  # it may span midnight
            start = dip.from_hour + shift
            stop = dip.from_hour + (dip.to_hour - dip.from_hour) % 24 + shift
            axes.axvspan(start, stop, color=RED, alpha=0.1, label=None if shift else "slow hours")
    axes.set(xlim=(0, 24), xticks=np.arange(0, 25, 6), xlabel="hour of the day")


def _delays(own: Sequence[Reading], axes: Axes) -> None:
    times = [when.local(reading.end_ns) for reading in own]
    _dots(axes, times, [(reading.loaded_rtt_ns or 0) / 1e6 for reading in own], "under load")
    _dots(axes, times, [(reading.rtt_ns or 0) / 1e6 for reading in own], "idle", color=GREY)
    axes.set_ylim(0, _TOP * max(reading.loaded_rtt_ns or 0 for reading in own) / 1e6)
    axes.set_ylabel("ms")
    _dated(axes, own)


def _section(network: Network, name: str, trend: Trend) -> str:
    own = [
        reading
        for reading in network.readings or ()
        if (reading.direction, reading.interface) == (trend.direction, trend.interface)
    ]
    panels: list[Panel] = [
        ("Over time", "Every figure.", partial(_over_time, own, trend)),
        ("By time of day", "The last four weeks of figures.", partial(_by_hour, own, trend)),
    ]
    if delayed := [
        reading for reading in own if reading.loaded_rtt_ns and not reading.is_set_aside
    ]:
        panels.append(
            ("Latency", "The round-trip time (RTT) to the servers.", partial(_delays, delayed))
        )
    drawn = "".join(map(markup.figure, panels))
    return f'{markup.tag("h2", name)}<div class="figures">{drawn}</div>'


def render(network: Network, now_ns: int) -> str:
    title, periods = f"History of the access link at {network.name}", words.periods(network)
    body = [
        markup.tag("h1", title),
        markup.rates(words.present(network, now_ns)),
        markup.paragraphs(
            list(map(Paragraph, words.answers(network, now_ns))), ' class="answer more"'
        ),
        markup.table(periods[0], periods[1:]) if periods else "",
        markup.paragraphs(list(map(Paragraph, words.remarks(network, now_ns)))),
        *(_section(network, *measured_trend) for measured_trend in words.measured_trends(network)),
        markup.tag("h2", "What the figures mean"),
        markup.tag("p", _MEANING),
        markup.tag("p", f"Written on {when.local(now_ns).astimezone():%Y-%m-%d at %H:%M %Z}."),
    ]
    return markup.document(title, body)
