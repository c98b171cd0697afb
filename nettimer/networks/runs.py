"""Record what `line`, `download` or `probe` found, if it crossed a link."""

import contextlib
import ipaddress
import socket
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from nettimer.networks import place, routers
from nettimer.networks.visit_log import VisitLog
from nettimer.passive.access_links import local_peers
from nettimer.passive.access_links.hosts import is_private
from nettimer.result import WAYS, Judge, PathResult, Reading, Result, Way, readings
from nettimer.tracking.comparison import SAME
from nettimer.units import BIT_NS

_IPV6_PREFIX = 64
_SOLICIT_S = 0.1  # after a run over IPv6 alone, the IPv4 router may have to be asked for


def _direction(path: PathResult) -> Way | None:
    return path.probe.direction if path.probe else None


def _ends(path: PathResult) -> tuple[str, str]:
    """This host, and the server."""
    local, server = (path.src, path.dst) if _direction(path) == "up" else (path.dst, path.src)
    return local.partition("%")[0], server.partition("%")[0]


def _egress_interface(path: PathResult) -> str | None:
    """The interface, unless the server is on this side of the link."""
    (local, server), rtt_ns = _ends(path), path.transfer.rtt_ns if path.transfer else None
    facts = rtt_ns or local_peers.UNKNOWN, 1, True, 2
    if is_private(server) and local_peers.is_local(*map(np.array, facts)):
        return None
    for name, addresses in psutil.net_if_addrs().items():
        for entry in addresses:
            if entry.address.partition("%")[0] == local:
                mask = entry.netmask or 32 if entry.family == socket.AF_INET else _IPV6_PREFIX
                subnet = ipaddress.ip_network(f"{local}/{mask}", strict=False)
                return None if ipaddress.ip_address(server) in subnet else name
    return None


def _rate_bps(path: PathResult) -> int:
    return path.capacity_bps or path.low_bps or 0


def _reading(paths: Sequence[PathResult], way: Way, interface: str, source: str) -> Reading:
    """No path is faster than its link, so the fastest stands for it."""
    best, now_ns = max(paths, key=_rate_bps), time.time_ns()
    agreeing = {
        _ends(path)[1] for path in paths if SAME * (path.capacity_bps or 0) > _rate_bps(best)
    }
    return readings.from_result(
        best,
        direction=way,
        interface=interface,
        source=source,
        span_ns=(now_ns - (best.probe.duration_ns if best.probe else 0), now_ns),
        busy_ns=round(best.bytes * BIT_NS / _rate_bps(best)),
        server=_ends(best)[1],
        is_of_line=source == "line" or len(agreeing) > 1,  # a speed-test server is built to fill it
    )


def _record(result: Result, source: str, file: Path) -> None:
    by_interface: dict[str, list[PathResult]] = {}
    indexes = {}
    for path in result.paths:
        # An RTT shows neither direction, and a paper's method is unchecked.
        if path.low_bps and _direction(path) and path.judged_by != Judge.PAPER:
            with contextlib.suppress(OSError, ValueError):  # the interface has gone
                if name := _egress_interface(path):
                    indexes[name] = routers.index_of(name)
                    by_interface.setdefault(name, []).append(path)
    if not by_interface:
        return
    if not (places := routers.places(indexes, may_solicit=True)):
        time.sleep(_SOLICIT_S)
        places = routers.places(indexes)
    for name, here in places.items():
        ways = {
            way: [path for path in by_interface[name] if _direction(path) == way] for way in WAYS
        }
        new_readings = [_reading(own, way, name, source) for way, own in ways.items() if own]
        with contextlib.closing(VisitLog(file, result.warnings.append)) as visit_log:
            visit_log.visit(here, here.ssid(), new_readings)


def recorded(result: Result, source: str, choice: place.Choice) -> Result:
    """The same result, with a warning if it should have been recorded and was not."""
    if file := place.file(choice):
        with contextlib.suppress(KeyboardInterrupt):  # which must not cost the measurement
            _record(result, source, file)
    return result
