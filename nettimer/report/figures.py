"""The figures behind a result, with matplotlib."""

import functools
import io
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from nettimer.packetpair import kde, pbf
from nettimer.report import across, chart, course, curves, headline, text, transfers
from nettimer.report.axes import (
    BLUE,
    GREY,
    RED,
    Panel,
    dates_across,
    days,
    dots,
    range_bps,
    rates_across,
    rates_up,
    snug_bps,
)
from nettimer.report.population import panels as population
from nettimer.result import Archive, Figured, PathResult, Result, Trace
from nettimer.units import human_rate

MAX_PATHS = 4
_MIN_MARGIN_NS = 10 * 10**9
SIZE, WIDE, LOW = (5.0, 3.7), (10.0, 5.2), (10.0, 3.7)
# Names come from outside, so "$" must not start a formula.
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def _over_time(axes: Axes, path: Figured, trace: Trace) -> None:
    start_ns, end_ns = int(trace.time_ns.min()), int(trace.time_ns.max())
    dots(axes, (trace.time_ns - start_ns) / 1e9, trace.measured_bps, "packet pairs")
    for at, span in enumerate(trace.spans):
        seconds = (
            np.clip([span.start_ns, span.end_ns or end_ns], start_ns, end_ns) - start_ns
        ) / 1e9
        if span.capacity_bps:
            axes.plot(
                seconds,
                [span.capacity_bps] * 2,
                color=BLUE,
                label=None if at else "capacity and range",
            )
            axes.fill_between(seconds, span.low_bps or 0, span.high_bps or 0, color=BLUE, alpha=0.2)
        elif span.low_bps:
            axes.plot(seconds, [span.low_bps] * 2, "--", color=BLUE, label="at least")
    for at, change in enumerate(path.changes):
        axes.axvline(
            max(0, change.time_ns - start_ns) / 1e9,
            color=RED,
            linestyle=":",
            label=None if at else "change",
        )
    if path.peak_bps:
        axes.axhline(path.peak_bps, color=RED, linestyle="--", linewidth=1, label="burst rate")
    rates_up(axes, range_bps(trace.measured_bps, path.low_bps, path.peak_bps))
    axes.set(xlabel="seconds", xlim=(0, None))


def _density(axes: Axes, path: Figured, trace: Trace) -> None:
    span_bps = range_bps(trace.measured_bps, path.low_bps)
    grid = np.log(np.geomspace(*span_bps, 800))
    axes.fill_between(
        np.exp(grid),
        kde.triangular(np.log(trace.measured_bps), grid, kde.WIDTH),
        color=GREY,
        alpha=0.6,
        label="packet pairs",
    )
    if rate_bps := path.capacity_bps or path.low_bps:
        label = f"{'chosen' if path.capacity_bps else 'at least'}: {human_rate(rate_bps)}"
        axes.axvline(rate_bps, color=BLUE, linestyle="--", linewidth=1.2, label=label)
    rates_across(axes, span_bps, "rate that two packets imply")
    axes.set(yticks=[], ylim=(0, None), ylabel="how often")


def _knee(axes: Axes, path: Figured, trace: Trace) -> None:
    assert trace.potential_bps is not None
    since_ns = path.changes[-1].time_ns if path.changes else 0
    known = ~np.isnan(trace.potential_bps) & (trace.time_ns >= since_ns)
    span_bps = range_bps(trace.measured_bps, path.low_bps)
    # Packets sent within one tick of the sender's clock have no finite rate.
    x, y = np.minimum(trace.potential_bps[known], span_bps[1] * 8), trace.measured_bps[known]
    dots(axes, x, y, "packet pairs")
    wide_bps = span_bps[0], span_bps[1] * 10
    axes.plot(wide_bps, wide_bps, color=GREY, linewidth=0.8, label="arrived as sent")
    if knee_bps := pbf.knee_bps(x, y):
        axes.plot(
            [knee_bps, wide_bps[1]],
            [knee_bps] * 2,
            color=BLUE,
            marker="o",
            markevery=[0],
            label=f"levels off at {human_rate(knee_bps)}",
        )
    rates_up(axes, span_bps)
    rates_across(axes, wide_bps, "rate sent (potential bandwidth)")


def _delay_sums(axes: Axes, path: Figured, trace: Trace) -> None:
    assert trace.delay_sums is not None
    sums_ns, rates_bps = trace.delay_sums
    dots(axes, (sums_ns - sums_ns.min()) / 1e6, rates_bps, "probe bursts")
    axes.plot(0, rates_bps[sums_ns.argmin()], "o", color=BLUE, label="least delayed")
    rates_up(axes, range_bps(rates_bps, path.low_bps))
    axes.set_xlabel("delay sum above the least, ms")


def _trends(axes: Axes, _: Figured, trace: Trace) -> None:
    for rate_bps, delay_ns in trace.streams:
        axes.plot(delay_ns / 1e6, linewidth=1, label=human_rate(rate_bps), rasterized=True)
    axes.set(xlabel="packet in the stream", ylabel="delay gained, ms")


def path_panels(path: Figured) -> list[Panel]:
    if not (trace := path.trace):
        return []
    # Aggregates leave gaps that are no link's, and would only mislead.
    has_pairs = not (trace.curve and all(span.is_aggregated for span in trace.spans))
    kinds = (
        (
            trace.curve,
            curves.whole,
            "Bytes over time",
            "The steeper the curve, the faster the data came. The line is the rate found.",
        ),
        (
            trace.curve,
            curves.close_up,
            "The same, close up",
            "Where the link is full, the packets follow its slope, in aggregates or one by one.",
        ),
        (
            has_pairs or path.changes,
            _over_time,
            "Capacity over time",
            "Each dot is the rate that the spacing of two packets implies.",
        ),
        (
            has_pairs,
            _density,
            "Kernel density: how often each rate occurs",
            "Packets that queued together at a link pile up at its rate.",
        ),
        (
            has_pairs and trace.potential_bps is not None,
            _knee,
            "PBF: rate arrived against rate sent",
            "Packets sent faster than a link tend to arrive at its rate.",
        ),
        (
            trace.delay_sums,
            _delay_sums,
            "Delay sums",
            "The least delayed probes met no other traffic.",
        ),
        (
            trace.streams,
            _trends,
            "One-way delay trends",
            "Delay climbs along a stream sent faster than the available bandwidth.",
        ),
    )
    return [
        (title, caption, lambda axes, draw=draw: draw(axes, path, trace))  # type: ignore[misc]
        for wanted, draw, title, caption in kinds
        if wanted
    ]


def transfer_panels(path: PathResult | None) -> list[Panel]:
    """They show its cause at work."""
    if not (
        path
        and path.transfer
        and (transfer_chart := path.transfer.chart)
        and len(transfer_chart.spans)
    ):
        return []
    whole = "Each span is shaded by its cause. Where it is white, nobody was waiting."
    close = "Acks are drawn as the sender received them. Bytes at the window's edge had to wait."
    panels: list[Panel] = [
        ("The transfer over time", whole, functools.partial(chart.whole, chart=transfer_chart)),
        ("A few RTTs of it", close, functools.partial(chart.close_up, chart=transfer_chart)),
    ]
    return panels[: 1 + chart.is_worth_a_close_up(transfer_chart, path.transfer.cause)]


def _name(result: Figured) -> str:
    return text.subject(result).replace("->", "→")


def _throughput(path: PathResult | None) -> list[tuple[str, Figured | None, list[Panel]]]:
    if not (
        path and path.transfer and (series := path.transfer.course) and len(series.time_ns) > 1
    ):
        return []
    caption = "Where the dots reach the capacity, the path was full."
    draw = functools.partial(course.draw, path=path, course=series)
    return [(f"The transfer {_name(path)}", None, [("Throughput", caption, draw)])]


def _across_files(axes: Axes, results: list[Figured]) -> None:
    start_ns = np.array([result.start_ns or 0 for result in results])
    when = days(start_ns)
    figures = [(result.capacity_bps, result.low_bps, result.high_bps) for result in results]
    rate, low, high = rates_bps = np.array(figures, float).T
    if (measured := ~np.isnan(rate)).any():
        errors = np.abs([rate - low, high - rate])[:, measured]
        label = "capacity and range"
        axes.errorbar(
            when[measured], rate[measured], errors, fmt="o", markersize=4, color=BLUE, label=label
        )
    if not measured.all():
        axes.plot(when[~measured], low[~measured], "^", color=GREY, label="at least")
    margin_ns = max(int(np.ptp(start_ns)) // 30, _MIN_MARGIN_NS)
    dates_across(axes, int(start_ns.min()), int(start_ns.max()), margin_ns)
    rates_up(axes, snug_bps(rates_bps[~np.isnan(rates_bps)]))


def track_panels(archive: Archive, least: int = 2) -> list[Panel]:
    """For the links that have a figure in so many files."""
    tracks = [track for track in across.tracks(archive) if len(track.results) >= least]
    return [
        (
            track.name,
            "Each mark is one capture.",
            functools.partial(_across_files, results=track.results),
        )
        for track in tracks[: 2 * MAX_PATHS]
    ]


def _panels(result: Result | Archive) -> list[tuple[str, Panel]]:
    """All that --plot draws, each with the name of its subject."""
    if (summary := result.summary) and summary.is_crowd:
        ways = [
            (way, population.distribution(way) + population.course(summary, way))
            for way in summary.ways
        ]
        named = [
            (f"{way.hosts:,} hosts, {way.direction}", panel) for way, own in ways for panel in own
        ]
        return named + [("", panel) for panel in population.waiting(summary)]
    if isinstance(result, Archive):
        return [("", panel) for panel in track_panels(result) or track_panels(result, 1)]
    path = transfers.longest(result)
    named = [(_name(path), panel) for panel in transfer_panels(path)] if path else []
    return named + [(name, panel) for name, _, own in sections(result) for panel in own]


def sections(result: Result) -> list[tuple[str, Figured | None, list[Panel]]]:
    ways = [link for host in headline.by_host(result).values() for link in host.values()]
    links = [link for link in ways if link.trace and headline.is_notable(link, ways[0])]
    main: list[Figured] = [*links[: MAX_PATHS // 2]]
    drawn = {id(result.trace) for result in main}
    main += [
        path
        for path in headline.notable_paths(result)
        if path.trace and id(path.trace) not in drawn
    ]
    return [
        # Past the first few, the bytes alone, which keeps a report under 2 MB.
        (_name(result), result, path_panels(result)[: None if at < 2 else 2])
        for at, result in enumerate(main[:MAX_PATHS] or result.paths[:1])
    ] + _throughput(transfers.longest(result))


def _draw(axes: Axes, panel: Panel, *title: str) -> None:
    panel[2](axes)
    axes.set_title("\n".join(map(text.printable, title)), loc="left", fontsize=10)
    is_wide = axes.figure.bbox.width * axes.get_position().width > 7 * axes.figure.dpi
    below, count = (-0.13, 6) if is_wide else (-0.22, 2)
    axes.legend(loc="upper center", bbox_to_anchor=(0.45, below), ncols=count, fontsize=9)


def save_panel(panel: Panel, file: IO[bytes], size: tuple[float, float] = SIZE) -> None:
    with matplotlib.rc_context(STYLE):
        figure = Figure(size, layout="constrained")
        _draw(figure.subplots(), panel)
        figure.savefig(drawn := io.BytesIO(), format="png", dpi=160)
    # A palette makes the file a third the size, which keeps a full report under 2 MB.
    Image.open(drawn).convert("RGB").quantize(48 if size == SIZE else 128).save(
        file, "png", optimize=True
    )


def save(result: Result | Archive, file: IO[bytes], form: str) -> None:
    panels = _panels(result)
    columns = min(2 if len(panels) % 3 else 3, len(panels)) or 1
    rows = -(-len(panels) // columns) or 1
    with matplotlib.rc_context(STYLE):
        figure = Figure((SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
        for at, (name, panel) in enumerate(panels, 1):
            _draw(figure.add_subplot(rows, columns, at), panel, panel[0], name)
        if not panels:
            figure.text(0.5, 0.5, "No path has samples to draw.", ha="center")
        figure.savefig(file, format=form, dpi=110)
