"""How long a transfer kept someone waiting, where the time went, and what would help, in words."""

import math
from typing import NamedTuple

from nettimer.report import remedies, text
from nettimer.report.text import Paragraph
from nettimer.result import UNEXPLAINED, Cause, Judge, Limit, PathResult, Result, Transfer
from nettimer.units import human_bytes, human_ms, human_rate

_BRIEF = {
    Cause.CAPACITY: "capacity",
    Cause.OTHER_TRAFFIC: "others",
    Cause.LOSS: "loss",
    Cause.RECEIVE_WINDOW: "window",
    Cause.RECEIVER: "receiver",
    Cause.SENDER: "sender",
    Cause.ROUND_TRIPS: "requests",
    Cause.SLOW_START: "slow start",
    Cause.CONNECT_WAIT: "connecting",
    Cause.SERVER_WAIT: "server",
    Cause.STALL: "stall",
    Cause.MTU: "MTU",
    Cause.DELAYED_ACK: "delayed acks",
    Cause.REORDERING: "reordering",
    Cause.ACK_PATH: "ack path",
}
PHRASES: dict[str, str] = {
    Cause.CAPACITY: "limited by the capacity",
    Cause.OTHER_TRAFFIC: "sharing a link with other traffic",
    Cause.LOSS: "slowed by packet loss",
    Cause.RECEIVE_WINDOW: "limited by the receive window",
    Cause.RECEIVER: "waiting for the receiving program to read",
    Cause.SENDER: "the sender holding back",
    Cause.ROUND_TRIPS: "round trips between requests and replies",
    Cause.SLOW_START: "slow start: TCP getting up to speed",
    Cause.CONNECT_WAIT: "waiting to look up a name or to connect",
    Cause.SERVER_WAIT: "waiting for the server to begin its reply",
    Cause.STALL: "stalled, with no data or no acks getting through",
    Cause.MTU: "full packets vanishing where smaller ones got through",
    Cause.DELAYED_ACK: "small packets waiting for delayed acks",
    Cause.REORDERING: "slowed by packet reordering",
    Cause.ACK_PATH: "acks queued on the reverse path",
    UNEXPLAINED: "no cause found",
}
_OWN_TRAFFIC = "sharing a link with this host's other connections"
_BOTTLENECKS = {Limit.LINE: "access link", Limit.BEYOND: "remote link", Limit.BEFORE: "local link"}
_MAX_ROWS = 6
_WORTH_ADVICE, _MAX_REMEDIES = 0.3, 2  # of the time


class Row(NamedTuple):
    part: str  # a key of `spent_ns`; empty for the smallest ones together
    amount: str  # its time or its share, in words
    phrase: str
    share: float


class Breakdown(NamedTuple):
    path: PathResult
    opening: str
    rows: list[Row]
    advice: list[Paragraph]


def _is_checked(path: PathResult) -> bool:
    """The causes rest on the capacity, so those of an unchecked one are not shown."""
    return path.judged_by is not Judge.PAPER


def limited_by(path: PathResult) -> str:
    cause = path.transfer.cause if path.transfer and _is_checked(path) else None
    return _BRIEF[cause] if cause else ""


def label(part: str) -> str:
    return "no cause found" if part == UNEXPLAINED else _BRIEF[Cause(part)]


def _subject(result: Result, path: PathResult) -> str:
    src, dst = text.ends(path)
    for link in result.links:
        if link.direction == "down" and path.dst in link.addresses:
            return f"upload by {src}" if link.is_server else f"download from {src}"
        if link.direction == "up" and path.src in link.addresses:
            return f"download by {dst}" if link.is_server else f"upload to {dst}"
    return f"transfer from {src} to {dst}"


def longest(result: Result) -> PathResult | None:
    """The one that kept someone waiting longest; or, where none surely did, the largest."""
    candidates = [
        path
        for path in result.paths
        if path.transfer and path.transfer.spent_ns and not path.probe and _is_checked(path)
    ]
    return max(
        candidates,
        key=lambda path: path.transfer.surely_waited_ns if path.transfer else 0,
        default=None,
    )


def phrase(part: str, path: PathResult) -> str:
    words, transfer = PHRASES.get(part, part), path.transfer or Transfer()
    if part == Cause.CAPACITY and path.capacity_bps and not path.changes:
        return f"limited by the path's {human_rate(path.capacity_bps)}"
    if part == Cause.RECEIVE_WINDOW and transfer.window_bytes and transfer.rtt_ns:
        return f"{words}: {human_bytes(transfer.window_bytes)} each {human_ms(transfer.rtt_ns)}"
    if part == Cause.ROUND_TRIPS and transfer.rtt_ns:
        return f"{words}, of {human_ms(transfer.rtt_ns)} or more"
    if part in (Cause.LOSS, Cause.REORDERING) and (transfer.retransmitted_share or 0) >= 0.0005:
        return f"{words}: {transfer.retransmitted_share:.1%} was retransmitted"
    return words


def _decimals(waited_ns: int) -> int:
    """Two figures at least."""
    return sum(waited_ns < limit_ns for limit_ns in (10**11, 10**9, 10**8))


def _rounded(times_ns: list[int], unit_ns: int) -> list[int]:
    """In units, so that they add up to their rounded sum: the largest remainders are raised."""
    units = [time_ns // unit_ns for time_ns in times_ns]
    missing = round(sum(times_ns) / unit_ns) - sum(units)
    for at in sorted(range(len(units)), key=lambda at: -(times_ns[at] % unit_ns))[:missing]:
        units[at] += 1
    return units


def _rows(path: PathResult, transfer: Transfer, decimals: int) -> list[Row]:
    own_ns, parts = transfer.own_traffic_ns or 0, list[tuple[int, str, str]]()
    for part, time_ns in (transfer.spent_ns or {}).items():
        if part == Cause.OTHER_TRAFFIC:
            parts.append((own_ns, part, _OWN_TRAFFIC))
            time_ns -= own_ns
        parts.append((time_ns, part, phrase(part, path)))
    parts = sorted((part for part in parts if part[0] > 0), reverse=True)
    if len(parts) > _MAX_ROWS:
        parts[_MAX_ROWS - 1 :] = [
            (sum(part[0] for part in parts[_MAX_ROWS - 1 :]), "", "smaller parts together")
        ]
    units = _rounded([part[0] for part in parts], 10 ** (9 - decimals))
    return [
        Row(
            part,
            f"{count / 10**decimals:,.{decimals}f} s",
            words,
            time_ns / (transfer.waited_ns or 1),
        )
        for count, (time_ns, part, words) in zip(units, parts, strict=True)
        if count
    ]


def _bottleneck(result: Result, path: PathResult) -> str:
    if path.limit:
        return _BOTTLENECKS[path.limit]
    servers = (address for link in result.links if link.is_server for address in link.addresses)
    # Toward a server, either end's link may be the bottleneck.
    return "access link" if {path.src, path.dst}.isdisjoint(servers) else "path"


def _saving(link: str, transfer: Transfer, decimals: int) -> str:
    if transfer.savable_ns is None:
        return ""
    units = transfer.savable_ns / 10 ** (9 - decimals)
    if units < 0.5:
        return f"A faster {link} would not help."
    most = min(math.ceil(units), round((transfer.waited_ns or 0) / 10 ** (9 - decimals)))
    return f"A faster {link} would save at most {most / 10**decimals:,.{decimals}f} s."


def _caveat(transfer: Transfer) -> str:
    if transfer.cause:
        return ""
    if 2 * (transfer.spent_ns or {}).get(UNEXPLAINED, 0) <= (transfer.waited_ns or 0):
        return "No one cause stands out."
    hidden = (
        ": only TCP shows its acks, and this is not TCP"
        if transfer.retransmitted_share is None
        else ""
    )
    return f"No cause was found for most of that time{hidden}."


def _advice(path: PathResult, transfer: Transfer, link: str, decimals: int) -> list[Paragraph]:
    causes = [
        Cause(part)
        for part, time_ns in (transfer.spent_ns or {}).items()
        if part != UNEXPLAINED and time_ns >= _WORTH_ADVICE * (transfer.waited_ns or 0)
    ]
    paragraphs = [Paragraph(_caveat(transfer)), Paragraph(_saving(link, transfer, decimals))]
    paragraphs += [remedies.for_cause(cause, path, transfer) for cause in causes[:_MAX_REMEDIES]]
    joined = [Paragraph("")]
    for sentence, command in paragraphs:  # a paragraph ends at each command
        joined[-1] = Paragraph(f"{joined[-1].words} {sentence}".strip(), command)
        joined += [Paragraph("")] if command else []
    return [paragraph for paragraph in joined if paragraph.words]


def breakdown(result: Result) -> Breakdown | None:
    if not (path := longest(result)) or not (transfer := path.transfer) or not transfer.waited_ns:
        return None
    decimals = _decimals(transfer.waited_ns)
    took = f"{round(transfer.waited_ns / 10 ** (9 - decimals)) / 10**decimals:,.{decimals}f} s"
    size = (
        f" for {human_bytes(transfer.delivered_bytes)}"
        if transfer.delivered_bytes
        else ", and nothing got through"
    )
    opening = f"The {_subject(result, path)} took {took}{size}."
    advice = _advice(path, transfer, _bottleneck(result, path), decimals)
    return Breakdown(path, opening, _rows(path, transfer, decimals), advice)


def throughput_sentence(result: Result) -> str:
    """Its throughput. Empty where the capture holds no transfer."""
    path = result.paths[0] if result.paths else None
    if not (path and (transfer := path.transfer) and transfer.throughput_bps) or path.probe:
        return ""
    subject = "it" if path is longest(result) else f"the largest {_subject(result, path)}"
    return f"While it had data to move, {subject} got {human_rate(transfer.throughput_bps)}."
