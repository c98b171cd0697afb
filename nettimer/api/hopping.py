"""`nettimer.hops`: the capacity of each link on the way to a host."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from nettimer.active import sockets
from nettimer.active.driver import budget_of
from nettimer.active.hops.route import Walk
from nettimer.active.hops.ttl import TtlProber
from nettimer.active.sockets import FAMILIES
from nettimer.errors import InputError
from nettimer.result import Hop, Route

PORT = 33434  # traceroute's, which hosts leave closed


def mark_narrow(found: list[Hop]) -> list[Hop]:
    """Only a link that no other link's bound undercuts can be called the narrow one."""
    narrow = min(
        (hop for hop in found if hop.capacity_bps),
        key=lambda hop: hop.capacity_bps or 0,
        default=None,
    )
    min_bps = min(
        (hop.low_bps for hop in found if hop.low_bps and not hop.capacity_bps), default=None
    )
    if narrow is None or (min_bps and min_bps < (narrow.low_bps or 0)):
        return found
    return [replace(hop, narrow=hop is narrow) for hop in found]


def hops(
    host: str,
    *,
    port: int = PORT,
    max_hops: int = 30,
    max_time_s: float = 180,
    max_bytes: float = 5_000_000,
    ip_version: int | None = None,
    on_hop: Callable[[list[Hop]], object] = lambda _: None,
) -> Route:
    """`on_hop` gets the hops so far, after each. Ctrl-C ends the run and returns those."""
    host, port = sockets.target(host, port)
    if not (0 < port < 65536 and 0 < max_hops < 256):
        raise InputError(
            "usage", "--port is a number from 1 to 65535, and --max-hops from 1 to 255."
        )
    budget, walked = budget_of(max_time_s, max_bytes), list[Hop]()
    with contextlib.closing(
        TtlProber(*sockets.resolve(host, port, FAMILIES[ip_version])[0])
    ) as prober:
        walk = Walk(prober, budget, max_hops)
        try:
            for hop in walk.hops():
                walked.append(hop)
                on_hop(mark_narrow(walked))
        except KeyboardInterrupt:
            walk.warnings.append("The run was interrupted.")
        duration_ns = prober.now_ns() - walk.start_ns
    return Route(
        prober.local,
        prober.remote,
        walk.reached,
        walk.sent_bytes,
        duration_ns,
        walk.warnings,
        mark_narrow(walked),
    )
