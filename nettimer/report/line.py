"""What `nettimer line` found: a row each way, and what qualifies them."""

from typing import NamedTuple

from nettimer.report import layout, remedies, table, text
from nettimer.report.text import Paragraph
from nettimer.result import Link, PathResult, Result
from nettimer.result.paths import was_shared
from nettimer.units import human_bytes, human_ms, human_rate

_MIN_RISE_NS, _MIN_RISE = 2_000_000, 0.1  # of the RTT: two handshakes differ by as much
_USUAL_BURST_S = 0.35  # of the capacity: a policer at a third of it commonly allows a second


class Row(NamedTuple):
    way: str
    rate: str
    delay: str


def _ways(result: Result) -> list[tuple[Link, PathResult]]:
    return list(zip(result.links, result.paths, strict=True))


def server(result: Result) -> str:
    link, path = _ways(result)[0]
    return text.ends(path)[link.direction == "up"]


def _delay(path: PathResult, result: Result) -> str:
    if not path.transfer:
        return ""
    # Both ways reach one server, so the least RTT is one figure.
    rtt_ns = min(path.transfer.rtt_ns or 0 for path in result.paths if path.transfer)
    idle, loaded_ns = f"latency {human_ms(rtt_ns)}", path.transfer.loaded_rtt_ns
    if any(map(was_shared, result.paths)):  # it was never seen idle
        return f"latency {human_ms(loaded_ns or rtt_ns)} beside other traffic"
    if not loaded_ns:
        return idle
    when = "under load" if path.delay_under_load else "during the test"
    if loaded_ns - rtt_ns < max(_MIN_RISE_NS, _MIN_RISE * rtt_ns):
        return f"{idle}, also {when}"
    return f"{idle} idle, {human_ms(loaded_ns)} {when}"


def rows(result: Result) -> list[Row]:
    return [
        Row(link.direction.capitalize(), text.capacity(link), _delay(path, result))
        for link, path in _ways(result)
    ]


def remarks(result: Result) -> list[Paragraph]:
    directions_by_remark: dict[str, list[str]] = {}
    for link in result.links:
        own = [f"It is probably about {human_rate(link.likely_bps)}."] if link.likely_bps else []
        own += [remark for remark in text.remarks(link) if remark not in text.latency(link)]
        directions_by_remark.setdefault(" ".join(own), []).append(link.direction)
    paragraphs = [
        Paragraph(f"{' and '.join(ways).capitalize()}: {words}")
        for words, ways in directions_by_remark.items()
        if words
    ]
    if bloated := [link for link in result.links if text.bufferbloat(link)]:
        # The way up, where it has a choice, since that queue is surely cured.
        direction = text.DIRECTIONS[bloated[-1].direction]
        words, command, _ = remedies.for_bufferbloat(bloated[-1])
        paragraphs.append(
            Paragraph(
                f"Bufferbloat: calls and games may lag during {direction}s. {words}",
                command,
            )
        )
    return paragraphs + _short_run_note(result)


def _short_run_note(result: Result) -> list[Paragraph]:
    """On a fast link the bytes run out before a policer's usual second of burst would."""
    costs = [(path.probe, path.capacity_bps or 0) for path in result.paths if path.probe]
    depths = [
        cost.bucket_ruled_out_bytes
        for cost, capacity_bps in costs
        if not cost.sustained
        and 8 * (cost.bucket_ruled_out_bytes or 0) < _USUAL_BURST_S * capacity_bps
    ]
    if not (depth_bytes := min(filter(None, depths), default=0)):
        return []
    allowance = f"an allowance for bursts of over {human_bytes(depth_bytes)}"
    return [Paragraph(f"The test was too short to use up {allowance}. --sustained checks for one.")]


def cost(result: Result) -> str:
    first, last = result.paths[0], result.paths[-1]
    seconds = ((last.end_ns or 0) - (first.start_ns or 0)) / 1e9
    return f"Used {human_bytes(sum(path.bytes for path in result.paths))} in {seconds:.1f} s."


def lines(result: Result, width: int, explain: bool) -> list[str]:
    out = [*layout.columns([(f"{way:5}", f"{rate} ", delay) for way, rate, delay in rows(result)])]
    out.append(cost(result))
    if notes := remarks(result):
        out += ["", *layout.paragraphs(notes, width)]
    return out + [
        line for path in result.paths if explain for line in table.explanation(path, width)
    ]
