"""The connections' log as findings, the most important first.

People capture what they care about. So a finding weighs by its time, and by the share of the
capture that its two hosts exchanged: a call outranks a printer that did not answer meanwhile.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import TrafficClass
from nettimer.capture.packets import Tally
from nettimer.diagnosis import failures, feeds, runs
from nettimer.diagnosis.log import Log
from nettimer.diagnosis.stats import MIN_WAIT_NS
from nettimer.flows.endings import NO_ACK, WHYS
from nettimer.flows.rtp import Reception
from nettimer.result import TRANSFER_BYTES, UNEXPLAINED, Cause, PathResult, Transfer
from nettimer.result.findings import MAX_FINDINGS, ConnectWait, Finding, FindingKind
from nettimer.units import BIT_NS, human_bytes

Hosts = Callable[[int], tuple[str, str]]  # of a pair's key
Explain = Callable[[Array], list[Transfer]]  # for each run
_PASSIVE = "ropp", "rbpp", "sbpp"  # a path with any other method carried our own probes
_FAILED_WEIGHT = 3  # a wait that came to nothing counts so many times
_LOSS_WEIGHT, _FELT_JITTER_NS = 20, 30e6  # a stream with 5% loss, or this jitter, counts twice
_MIN_MISSING_BYTES, _MIN_MISSING_SHARE = 10_000, 0.01  # less moves no figure
_SCAN_PACKETS, _SCAN_SHARE = 2, 0.02  # all that a stranger sent, to a host that sent far more
_CONNECT_WAITS = None, *ConnectWait


def _ends(row: Any, hosts: Hosts) -> tuple[str, str]:
    lower, higher = hosts(int(row["pair"]))
    return (higher, lower) if row["side"] else (lower, higher)


def _filter(row: Any, client: str, server: str) -> str:
    address, protocol = (
        "ipv6.addr" if ":" in server else "ip.addr",
        "tcp" if row["is_tcp"] else "udp",
    )
    ports = sorted({*row["client_ports"].tolist()})
    if row["port"] and len(ports) >= row["connections"]:
        either = " || ".join(f"{protocol}.port == {port}" for port in ports)
        return f"{address} == {server} && {either if len(ports) == 1 else f'({either})'}"
    both = " && ".join(f"{address} == {host}" for host in dict.fromkeys((server, client)))
    return f"{both} && {protocol}.port == {row['port']}" if row["port"] else both


def _finding(kind: FindingKind, row: Any, hosts: Hosts, **more: Any) -> Finding:
    src, dst = _ends(row, hosts)
    client, server = (src, dst) if row["is_client"] else (dst, src)
    protocol = "tcp" if row["is_tcp"] else "udp" if row["port"] else None
    return Finding(
        kind, src, dst, int(row["port"]) or None, int(row["start_ns"]), int(row["connections"]),
        _filter(row, client, server), int(row["stop_ns"]), protocol, server, **more,
    )  # fmt: skip


def _failed(
    rows: Array, hosts: Hosts, paths: dict[tuple[str, str], PathResult], end_ns: int
) -> Iterator[Finding]:
    ends, receivers = [_ends(row, hosts) for row in rows], {dst for _, dst in paths}
    sent = Counter[str]()
    for path in paths.values():
        sent[path.src] += path.packets
    heard_ns = [back.end_ns or 0 if (back := paths.get(both[::-1])) else 0 for both in ends]
    has_received = np.array([src in receivers for src, _ in ends])
    rows, waits_ns = failures.settled(rows, np.array(heard_ns), has_received, end_ns, MAX_FINDINGS)
    for row, waited_ns in zip(rows, waits_ns.tolist(), strict=True):
        facts = {"why": WHYS[row["why"]], "tries": int(row["tries"]), "waited_ns": waited_ns}
        held = ConnectWait.ACCEPT if row["is_unaccepted"] and row["why"] == NO_ACK else None
        finding = _finding(FindingKind.FAILED, row, hosts, connect_wait=held, **facts)
        # Every host on the Internet turns scanners away, and has not failed them.
        if not sent[finding.src] <= _SCAN_PACKETS < _SCAN_SHARE * sent[finding.dst]:
            yield finding


def _slow(rows: Array, hosts: Hosts, explain: Explain) -> Iterator[Finding]:
    rows = runs.joined(rows)
    rows = rows[runs.waited_ns(rows) >= MIN_WAIT_NS]
    rows = rows[(-runs.waited_ns(rows)).argsort(kind="stable")[:MAX_FINDINGS]]
    for row, transfer in zip(rows, explain(rows) if len(rows) else (), strict=True):
        spent_ns = transfer.spent_ns or {}
        # Among small messages, a pause with no cause may be nobody's wait.
        is_long = bool(row["is_bulk"]) and row["size_bytes"] >= TRANSFER_BYTES
        doubtful_ns = 0 if is_long else spent_ns.get(UNEXPLAINED, 0) + spent_ns.get(Cause.SENDER, 0)
        if sum(spent_ns.values()) - doubtful_ns >= MIN_WAIT_NS:
            yield _finding(
                FindingKind.SLOW, row, hosts,
                waited_ns=transfer.waited_ns, cause=next(iter(spent_ns)), spent_ns=spent_ns,
                traffic=TrafficClass.BULK if row["is_bulk"] else TrafficClass.REQUESTS,
                delivered_bytes=int(row["size_bytes"]), savable_ns=transfer.savable_ns,
                own_traffic_ns=transfer.own_traffic_ns, window_bytes=transfer.window_bytes,
                connect_wait=_CONNECT_WAITS[row["connect_wait"]],
            )  # fmt: skip


def _streams(rows: Array, hosts: Hosts) -> Iterator[Finding]:
    rows, durations_ns = feeds.joined(rows)
    for at in (-rows["size_bytes"]).argsort(kind="stable")[:MAX_FINDINGS].tolist():
        row, duration_ns = rows[at], int(durations_ns[at])
        rtp, of_rtp = Reception(*row["rtp"].tolist()), dict[str, float]()
        if 2 * rtp.received > row["packets"]:
            of_rtp["loss_share"] = round(max(0.0, 1 - float(rtp.received / rtp.expected)), 5)
            of_rtp["jitter_ns"] = round(float(rtp.deviation_ns) / max(float(rtp.deviations), 1))
        yield _finding(
            FindingKind.STREAM, row, hosts,
            rate_bps=round(int(row["size_bytes"]) * BIT_NS / duration_ns), duration_ns=duration_ns,
            longest_gap_ns=int(row["longest_gap_ns"]), **of_rtp,
        )  # fmt: skip


def warn_of_gaps(log: Log, tally: Tally) -> None:
    captured_bytes, missing_bytes, unacked_bytes = log.tcp_bytes.tolist()
    if missing_bytes > max(_MIN_MISSING_BYTES, _MIN_MISSING_SHARE * captured_bytes):
        tally.warn(
            f"The capture lacks {human_bytes(missing_bytes)} of TCP data that was acked, so its "
            "gaps count for nothing. Unless it was filtered, capture with a larger buffer: "
            "tcpdump -B 65536"
        )
    if 2 * unacked_bytes > max(captured_bytes, TRANSFER_BYTES):
        tally.warn(
            "Most TCP data has no acks in the capture, so some waits and failures cannot show. "
            "Capture both directions, with no filter on length."
        )


def find(
    log: Log, hosts: Hosts, paths: Sequence[PathResult], explain: Explain, end_ns: int
) -> list[Finding]:
    """`end_ns` is when the capture ended."""
    findings = [*_slow(log.runs, hosts, explain), *_streams(log.streams, hosts)]
    if not (findings or len(log.failures)):
        return []
    by_ends = {(path.src, path.dst): path for path in paths}
    findings += _failed(log.failures, hosts, by_ends, end_ns) if len(log.failures) else ()
    probed = {ends for ends, path in by_ends.items() if path.method not in _PASSIVE}
    findings = [finding for finding in findings if (finding.src, finding.dst) not in probed]

    def weight(finding: Finding) -> float:
        both = {(finding.src, finding.dst), (finding.dst, finding.src)}
        packets = sum(by_ends[ends].packets for ends in both if ends in by_ends)
        time_ns = max(finding.waited_ns or finding.duration_ns or 0, MIN_WAIT_NS)
        harm = _LOSS_WEIGHT * (finding.loss_share or 0) + (finding.jitter_ns or 0) / _FELT_JITTER_NS
        times = _FAILED_WEIGHT if finding.why else 1 + min(harm, _FAILED_WEIGHT)
        return float(times * time_ns * packets**0.5)

    return sorted(findings, key=weight, reverse=True)[:MAX_FINDINGS]
