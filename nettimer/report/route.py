"""Hops as a traceroute-like table, whose rows can be printed one at a time."""

from nettimer.report import text
from nettimer.report.table import Footnotes
from nettimer.result import Hop, Route
from nettimer.units import human_bytes


def _line(ttl: object, address: str, capacity: str, spread: str, latency: str, mark: str) -> str:
    rest = f"{capacity:>18}  {spread:<20} {latency:>8} {mark}".rstrip()
    return (
        f"{ttl:>3}  {address:<16}{rest}"
        if len(address) < 16
        else f"{ttl:>3}  {address}\n{'':21}{rest}"
    )


HEADING = _line("Hop", "Address", "Capacity", "Likely range", "Latency", "")


def row(hop: Hop, notes: Footnotes, mark_narrow: bool) -> str:
    latency = "" if hop.latency_ns is None else f"{hop.latency_ns / 1e6:.1f} ms"
    mark = "< narrow" if hop.narrow and mark_narrow else ""
    spread = f"{text.capacity_range(hop)} {notes.mark(hop.reason)}".strip()
    return _line(hop.ttl, hop.address or "*", text.capacity(hop), spread, latency, mark)


def table(hops: list[Hop]) -> list[str]:
    notes = Footnotes()
    return [HEADING, *(row(hop, notes, mark_narrow=True) for hop in hops)]


def ending(route: Route, width: int) -> list[str]:
    notes = Footnotes()
    for hop in route.hops:
        notes.mark(hop.reason)
    narrow = [
        f"The narrow link is hop {hop.ttl}, into {hop.address}: {text.capacity(hop)}."
        for hop in route.hops
        if hop.narrow
    ]
    sent = f"Sent {human_bytes(route.bytes_sent)} in {route.duration_ns / 1e9:.1f} s."
    return [*notes.lines(width), "", *narrow, sent]
