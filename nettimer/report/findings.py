"""Findings in words: what failed, what was slow and why, and how each stream fared."""

from collections.abc import Sequence
from typing import NamedTuple

from nettimer.capture.packets import DNS_PORT
from nettimer.report import remedies, text, transfers
from nettimer.report.text import Paragraph
from nettimer.result import Archive, Cause, Finding, FindingKind, Judge, Result, TrafficClass, Why
from nettimer.units import human_bytes, human_ms, human_rate

MAX_SHOWN = 4  # a call has as many streams
NOTHING = "Nothing was slow, and nothing failed."
_FELT_GAP_NS = 200_000_000  # a jitter buffer hides a shorter one


class Item(NamedTuple):
    finding: Finding
    sentence: str
    rows: Sequence[transfers.Row] = ()
    advice: Sequence[Paragraph] = ()

    @property
    def label(self) -> str:
        return self.finding.kind.capitalize()


def _ends(finding: Finding) -> tuple[str, str]:
    return text.named(finding.src, finding.src_name), text.named(finding.dst, finding.dst_name)


def _roles(finding: Finding) -> tuple[str, str]:
    """The client; and the server, with its port."""
    src, dst = _ends(finding)
    client, server = (src, dst) if finding.server == finding.dst else (dst, src)
    if finding.port:
        server = f"[{server}]:{finding.port}" if ":" in server else f"{server}:{finding.port}"
    return client, server


def _failure(finding: Finding) -> str:
    (client, server), count, tries = _roles(finding), finding.connections, finding.tries or 0
    waited = transfers.seconds(finding.waited_ns or 0)
    is_tcp, connections = finding.protocol == "tcp", text.counted(count, "connection")
    attempts = "SYNs" if is_tcp else "queries" if finding.port == DNS_PORT else "datagrams"
    if finding.why is Why.UNANSWERED:
        span = transfers.seconds(finding.end_ns - finding.start_ns)
        return f"{server} answered none of {tries:,} {attempts} from {client} in {span}"
    if finding.why is Why.REFUSED:
        what = connections if is_tcp else attempts if tries == 1 else f"{tries:,} {attempts}"
        return f"{server} refused {what} from {client}"
    if finding.why is Why.RESET:
        return f"{server} reset {connections} from {client} in mid-transfer"
    if finding.why is Why.NO_REPLY:
        requests = text.counted(count, "request")
        return f"{server} acked {requests} from {client}, and sent no reply in {waited}"
    sender, peer = (client, server) if finding.server == finding.dst else (server, client)
    return f"{peer} did not ack data that {sender} sent {tries:,} times in {waited}"


def _wait(finding: Finding) -> str:
    """A download or an upload is named by who asked."""
    (client, server), took = _roles(finding), transfers.seconds(finding.waited_ns or 0)
    if not finding.delivered_bytes:
        is_connecting = finding.cause == Cause.CONNECT_WAIT
        return f"{client} waited {took} {'to connect to' if is_connecting else 'for'} {server}"
    subject = f"Requests by {client} to {server}"
    if finding.traffic is TrafficClass.BULK:
        kind, toward = ("download", "from") if finding.server == finding.src else ("upload", "to")
        subject = f"The {kind} by {client} {toward} {server}"
    over = f" over {finding.connections:,} connections" if finding.connections > 1 else ""
    return f"{subject} took {took} for {human_bytes(finding.delivered_bytes)}{over}"


def _stream(finding: Finding) -> str:
    src, dst = _ends(finding)
    played = f"{transfers.seconds(finding.duration_ns or 0)} at {human_rate(finding.rate_bps or 0)}"
    facts = []
    if finding.loss_share is not None:
        lost = f"{max(finding.loss_share, 0.001):.1%} lost" if finding.loss_share else "no loss"
        facts += [lost, f"jitter {human_ms(finding.jitter_ns or 0)}"]
    if (finding.longest_gap_ns or 0) >= _FELT_GAP_NS:
        facts.append(f"longest gap {transfers.seconds(finding.longest_gap_ns or 0)}")
    opening = f"{'UDP' if finding.loss_share is None else 'RTP'} from {src} to {dst}, {played}"
    return f"{opening}: {', '.join(facts)}" if facts else opening


def sentence(finding: Finding, with_time: bool = True) -> str:
    """All of it in one."""
    words = {FindingKind.FAILED: _failure, FindingKind.SLOW: _wait, FindingKind.STREAM: _stream}
    when = f", from {text.time_of_day(finding.start_ns)}" if with_time else ""
    if finding.kind is FindingKind.STREAM:
        when = ""  # its length says more
    return f"{words[finding.kind](finding)}{when}."


def brief(finding: Finding, with_time: bool = True) -> str:
    """With its main cause, and no breakdown."""
    cause = transfers.main_cause(finding)
    return sentence(finding, with_time) + (f" {cause}" if cause else "")


def _is_checked(result: Result) -> bool:
    """Causes rest on the capacities, so those of an unchecked method are not shown."""
    return not result.paths or result.paths[0].judged_by is not Judge.PAPER


def items(result: Result, most: int = MAX_SHOWN) -> list[Item]:
    """The first few, with no two alike; or all, for 0. The first slow one has a breakdown."""
    shown, services, has_breakdown = list[Item](), set[object](), False
    for finding in result.findings:
        is_slow = finding.kind is FindingKind.SLOW
        service = finding.kind, finding.src, finding.dst, finding.port, finding.why
        is_alike = service in services and finding.kind is not FindingKind.STREAM
        if (is_slow and not _is_checked(result)) or (most and (is_alike or len(shown) == most)):
            continue
        services.add(service)
        if is_slow and not has_breakdown:
            has_breakdown = True
            shown.append(Item(finding, sentence(finding), *transfers.breakdown(result, finding)))
        else:
            shown.append(Item(finding, brief(finding), (), remedies.for_failure(finding)))
    return shown


def besides_waits(result: Result) -> list[Item]:
    others = (finding for finding in result.findings if finding.kind is not FindingKind.SLOW)
    return [Item(finding, sentence(finding)) for finding in others]


def closing(result: Result, shown: int) -> str:
    """What follows those that are shown."""
    if not (result.paths and _is_checked(result)) or any(path.probe for path in result.paths[:2]):
        return ""
    if not result.findings:
        return NOTHING if result.paths[0].start_ns else ""  # with no times, nothing can be told
    more = len(result.findings) - shown
    return f"and {text.counted(more, 'more finding')}" if more else ""


def across(archive: Archive) -> tuple[str, list[tuple[str, Finding]]]:
    """A sentence on all the files; and each one's first finding, failures and long waits first."""
    results = [(file.file, file.result) for file in archive.files if file.result]
    if not results or not all(_is_checked(result) for _, result in results):
        return "", []
    firsts = [(file, result.findings[0]) for file, result in results if result.findings]
    kinds = list(FindingKind)
    firsts.sort(key=lambda first: (kinds.index(first[1].kind), -(first[1].waited_ns or 0)))
    counted = f"{len(firsts):,} of {text.counted(len(results), 'file')}"
    return f"Findings in {counted}:" if firsts else "No file has a finding.", firsts
