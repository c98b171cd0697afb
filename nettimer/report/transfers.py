"""How long a transfer kept someone waiting, where the time went, and what would help, in words."""

import math
from dataclasses import replace
from typing import NamedTuple

from nettimer.report import remedies
from nettimer.report.text import Paragraph
from nettimer.result import (
    UNEXPLAINED,
    Cause,
    Finding,
    FindingKind,
    Judge,
    Limit,
    PathResult,
    Result,
    TrafficClass,
    Transfer,
)
from nettimer.result.findings import MAX_FINDINGS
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
    Cause.CLIENT_WAIT: "client",
    Cause.ECN: "ECN",
}
PHRASES: dict[str, str] = {
    Cause.CAPACITY: "limited by the capacity",
    Cause.OTHER_TRAFFIC: "sharing a link with other traffic",
    Cause.LOSS: "slowed by packet loss",
    Cause.RECEIVE_WINDOW: "limited by the receive window",
    Cause.RECEIVER: "waiting for the receiving program to read",
    Cause.SENDER: "the sender holding back",
    Cause.ROUND_TRIPS: "round trips between requests and replies",
    Cause.SLOW_START: "TCP getting up to speed (slow start)",
    Cause.CONNECT_WAIT: "waiting to look up a name or to connect",
    Cause.SERVER_WAIT: "waiting for the server to begin its reply",
    Cause.STALL: "stalled, with no data or no acks getting through",
    Cause.MTU: "full packets vanishing where smaller ones got through",
    Cause.DELAYED_ACK: "small packets waiting for delayed acks",
    Cause.REORDERING: "slowed by packet reordering",
    Cause.ACK_PATH: "acks queued on the reverse path",
    Cause.CLIENT_WAIT: "waiting for the client to finish the TLS handshake",
    Cause.ECN: "slowed by congestion marks (ECN), with no queue",
    UNEXPLAINED: "no cause found",
}
_OWN_TRAFFIC = "sharing a link with this host's other connections"
_BOTTLENECKS = {Limit.LINE: "access link", Limit.BEYOND: "remote link", Limit.BEFORE: "local link"}
_CONNECTING = {
    "handshake": "waiting for the handshake",
    "accept": "waiting for the server to accept the connection",
    "other_address": "trying another address, which did not answer",
    "lookup": "waiting for a name lookup",
}
_FIXED_FLIGHTS = "waiting for acks, with a fixed amount sent each round trip"
_FAR_NS = 10_000_000  # a server any nearer is in the same town
_FELT_NS = 10**9  # as for a finding
_ROOM = 0.5  # of the capacity: a transfer that got less left the path room, unless others took it
_MAX_ROWS = 6
_WORTH_ADVICE, _MAX_REMEDIES = 0.3, 2  # of the time


class Row(NamedTuple):
    part: str  # a key of `spent_ns`; empty for the smallest ones together
    amount: str  # its time or its share, in words
    phrase: str
    share: float


def limited_by(path: PathResult, result: Result) -> str:
    """Only where that kept someone waiting. An unchecked capacity gives no cause."""
    transfer = path.transfer
    if not (transfer and transfer.cause) or path.judged_by is Judge.PAPER:
        return ""
    slow = ((one.src, one.dst, one.cause) for one in result.findings)
    is_unlisted = len(result.findings) == MAX_FINDINGS and transfer.surely_waited_ns >= _FELT_NS
    is_told = is_unlisted or (path.src, path.dst, transfer.cause) in slow
    return _BRIEF[transfer.cause] if is_told else ""


def label(part: str) -> str:
    return "no cause found" if part == UNEXPLAINED else _BRIEF[Cause(part)]


def _path_of(result: Result, finding: Finding) -> PathResult | None:
    return next((p for p in result.paths if (p.src, p.dst) == (finding.src, finding.dst)), None)


def longest(result: Result) -> PathResult | None:
    """The path of the first slow finding."""
    first = next((one for one in result.findings if one.kind is FindingKind.SLOW), None)
    path = first and _path_of(result, first)
    return path if path and path.transfer and path.judged_by is not Judge.PAPER else None


def phrase(part: str, path: PathResult | None, transfer: Transfer) -> str:
    words = PHRASES.get(part, part)
    if part == Cause.CAPACITY and path and path.capacity_bps and not path.changes:
        return f"limited by the path's {human_rate(path.capacity_bps)}"
    if part == Cause.RECEIVE_WINDOW and transfer.window_bytes and transfer.rtt_ns:
        return f"{words}: {human_bytes(transfer.window_bytes)} each {human_ms(transfer.rtt_ns)}"
    if part == Cause.ROUND_TRIPS and transfer.rtt_ns:
        return f"{words}, of {human_ms(transfer.rtt_ns)} or more"
    if part in (Cause.LOSS, Cause.REORDERING) and (transfer.retransmitted_share or 0) >= 0.0005:
        return f"{words}: {transfer.retransmitted_share:.1%} was retransmitted"
    return words


def _own_phrase(part: str, finding: Finding) -> str | None:
    """Where the finding knows more than the cause's name says."""
    if part == Cause.CONNECT_WAIT and finding.connect_wait:
        return _CONNECTING[finding.connect_wait]
    return _FIXED_FLIGHTS if part == Cause.ROUND_TRIPS and finding.protocol != "tcp" else None


def main_cause(finding: Finding) -> str:
    """A sentence, where one cause took most of the time."""
    cause, spent_ns = finding.cause, finding.spent_ns or {}
    if not cause or cause == UNEXPLAINED or 2 * spent_ns[cause] <= (finding.waited_ns or 0):
        return ""
    return f"Most of that: {_own_phrase(cause, finding) or PHRASES[cause]}."


def _decimals(waited_ns: int) -> int:
    """Two figures at least."""
    return sum(waited_ns < limit_ns for limit_ns in (10**11, 10**9, 10**8))


def seconds(time_ns: int) -> str:
    decimals = _decimals(time_ns)
    return f"{round(time_ns / 10 ** (9 - decimals)) / 10**decimals:,.{decimals}f} s"


def _rounded(times_ns: list[int], unit_ns: int) -> list[int]:
    """In units, so that they add up to their rounded sum: the largest remainders are raised."""
    units = [time_ns // unit_ns for time_ns in times_ns]
    missing = round(sum(times_ns) / unit_ns) - sum(units)
    for at in sorted(range(len(units)), key=lambda at: -(times_ns[at] % unit_ns))[:missing]:
        units[at] += 1
    return units


def _rows(
    finding: Finding, path: PathResult | None, transfer: Transfer, decimals: int
) -> list[Row]:
    own_ns, parts = transfer.own_traffic_ns or 0, list[tuple[int, str, str]]()
    for part, time_ns in (transfer.spent_ns or {}).items():
        if part == Cause.OTHER_TRAFFIC:
            parts.append((own_ns, part, _OWN_TRAFFIC))
            time_ns -= own_ns
        parts.append((time_ns, part, _own_phrase(part, finding) or phrase(part, path, transfer)))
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


def _bottleneck(result: Result, path: PathResult | None) -> str:
    if path and path.limit:
        return _BOTTLENECKS[path.limit]
    clients = (host for link in result.links if not link.is_server for host in link.addresses)
    # Toward a server, or on a LAN, any link may be the bottleneck.
    return "access link" if path and not {path.src, path.dst}.isdisjoint(clients) else "link"


def _saving(link: str, transfer: Transfer, decimals: int) -> str:
    if transfer.savable_ns is None:
        return ""
    units = transfer.savable_ns / 10 ** (9 - decimals)
    if units < 0.5:
        return f"A faster {link} would not help."
    most = min(math.ceil(units), round((transfer.waited_ns or 0) / 10 ** (9 - decimals)))
    return f"A faster {link} would save at most {most / 10**decimals:,.{decimals}f} s."


def _caveat(finding: Finding, path: PathResult | None) -> str:
    waited_ns = finding.waited_ns or 0
    if 2 * (finding.spent_ns or {}).get(UNEXPLAINED, 0) <= waited_ns or finding.protocol == "tcp":
        return ""
    rate_bps, capacity_bps = (
        8e9 * (finding.delivered_bytes or 0) / waited_ns,
        path and path.capacity_bps,
    )
    hidden = "Its acks cannot be read, which hides the cause."
    if capacity_bps and rate_bps < _ROOM * capacity_bps:
        return f"It got {human_rate(rate_bps)} of the path's {human_rate(capacity_bps)}. {hidden}"
    return hidden


def _advice(
    result: Result, finding: Finding, path: PathResult | None, transfer: Transfer
) -> list[Paragraph]:
    waited_ns = finding.waited_ns or 0
    causes = [
        Cause(part)
        for part, time_ns in (finding.spent_ns or {}).items()
        if part != UNEXPLAINED and time_ns >= _WORTH_ADVICE * waited_ns
    ]
    paragraphs = [Paragraph(_caveat(finding, path))]
    if finding.traffic is TrafficClass.BULK:
        paragraphs.append(
            Paragraph(_saving(_bottleneck(result, path), transfer, _decimals(waited_ns)))
        )
    paragraphs += [
        remedies.for_cause(one, finding, path, transfer) for one in causes[:_MAX_REMEDIES]
    ]
    if (transfer.rtt_ns or 0) >= _FAR_NS and {Cause.ROUND_TRIPS, Cause.SLOW_START} & {
        *causes[:_MAX_REMEDIES]
    }:
        paragraphs.append(Paragraph("A nearer server would help too."))
    joined = [Paragraph("")]
    for sentence, command, _ in dict.fromkeys(paragraphs):  # a paragraph ends at each command
        joined[-1] = Paragraph(f"{joined[-1].words} {sentence}".strip(), command)
        joined += [Paragraph("")] if command else []
    return [paragraph for paragraph in joined if paragraph.words]


def breakdown(result: Result, finding: Finding) -> tuple[list[Row], list[Paragraph]]:
    """Of a slow finding. Its path adds the RTT and the share that was retransmitted."""
    path = _path_of(result, finding)
    names = "waited_ns", "spent_ns", "savable_ns", "own_traffic_ns", "window_bytes"
    transfer = replace(
        (path and path.transfer) or Transfer(), **{name: getattr(finding, name) for name in names}
    )
    rows = _rows(finding, path, transfer, _decimals(finding.waited_ns or 0))
    return rows, _advice(result, finding, path, transfer)
