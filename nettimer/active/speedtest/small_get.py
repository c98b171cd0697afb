"""One small GET, through its redirects, within a time limit."""

import contextlib
from time import perf_counter_ns as now_ns
from typing import NamedTuple

from nettimer.active.speedtest import connecting, exchange
from nettimer.active.speedtest.address import Address
from nettimer.errors import NettimerError

_MAX_BYTES = 1 << 16  # of a body: a server's list of URLs is a hundredth of this


class Reply(NamedTuple):
    address: Address  # that gave it
    status: int
    media_type: str
    opening: bytes
    rtts_ns: list[int]  # of the handshake, and of each exchange after it


def _once(address: Address, family: int, end_ns: int, enough_bytes: int) -> tuple[Reply, str]:
    reply = exchange.Exchange(address, enough_bytes)
    reply.request(address)
    stream, peer, rtt_ns = connecting.connect(address, family, end_ns)
    rtts_ns = [rtt_ns]
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(connecting.drop, stream)
        try:
            while not (reply.is_done or reply.status > 299 or len(reply.opening) >= enough_bytes):
                if (left_ns := end_ns - now_ns()) <= 0:
                    raise TimeoutError
                stream.settimeout(left_ns / 1e9)
                start_ns = now_ns()
                stream.sendall(asked := reply.outgoing())
                reply.feed(stream.recv(_MAX_BYTES))
                rtts_ns += [now_ns() - start_ns] if asked else []
        except TimeoutError:
            message = f"{address} stalled: no reply came in time. Raise --max-time."
            raise NettimerError("stalled", message + connecting.hint(address, peer[1][0])) from None
        except OSError:
            raise exchange.hung_up(address) from None
    return Reply(address, reply.status, reply.media_type, reply.opening, rtts_ns), reply.location


def get(address: Address, family: int, end_ns: int, is_whole: bool = True) -> Reply:
    """Unless `is_whole`, it hangs up at the first byte of the body."""
    redirects = 0
    while True:
        reply, location = _once(address, family, end_ns, _MAX_BYTES if is_whole else 1)
        if reply.status not in exchange.REDIRECTS or not location:
            return reply
        address = exchange.redirected(address, location, redirects := redirects + 1)
