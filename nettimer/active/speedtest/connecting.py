"""Open and close a transfer's sockets, directly and within a time limit."""

import contextlib
import errno
import itertools
import os
import select
import socket
import struct
import sys
import threading
from time import perf_counter_ns as now_ns

from nettimer.active import sockets
from nettimer.active.speedtest.address import Address
from nettimer.errors import InputError, NettimerError

_MAX_ADDRESSES, _NEXT_ADDRESS_S = 4, 0.25  # the delay is RFC 8305's
_CONNECT_NS = 8_000_000_000  # three of TCP's tries
_UNDER_WAY = 0, errno.EINPROGRESS, errno.EWOULDBLOCK
_WORDS = {
    errno.ECONNREFUSED: "refused",
    errno.ENETUNREACH: "the network is unreachable",
    errno.EHOSTUNREACH: "no route to it",
    errno.ETIMEDOUT: "no answer",
}
_PROXIES = "https_proxy", "http_proxy", "all_proxy"

Peer = tuple[socket.AddressFamily, sockets.Address]


def _proxy_setting() -> str | None:
    """Its name only, since its value may hold a password."""
    if named := [name for name, value in os.environ.items() if name.lower() in _PROXIES and value]:
        return named[0]
    from urllib.request import getproxies  # it asks macOS's settings, and Windows' registry

    return "The system's proxy" if getproxies().keys() & {"http", "https", "socks"} else None


def _unreachable(address: Address, why: str) -> NettimerError:
    remedy = "Check the URL and your network."
    if proxy := _proxy_setting():
        remedy = (
            f"{proxy} is set, but nettimer connects directly, since the proxy would be measured "
            "instead of the link. Name a server that can be reached without it."
        )
    return NettimerError(
        "unreachable", f"cannot reach {address.origin}: {why.rstrip('.')}. {remedy}"
    )


def hint(address: Address, server: str) -> str:
    """For a connection that opened and then stalled."""
    can_choose = ":" in server and ":" not in address.host
    return (
        " It went over IPv6, whose large packets some networks lose: try -4." if can_choose else ""
    )


def _look_up(address: Address, family: int, timeout_s: float) -> list[Peer]:
    """In a thread, since the system's resolver has no time limit of ours."""
    outcomes: list[list[Peer] | InputError] = []

    def ask() -> None:
        try:
            outcomes.append(sockets.resolve(address.host, address.port, family))
        except InputError as error:
            outcomes.append(error)

    (thread := threading.Thread(target=ask, daemon=True)).start()
    thread.join(max(0, timeout_s))
    if not outcomes:
        raise _unreachable(address, "its name was not looked up in time")
    if isinstance(outcomes[0], InputError):
        if _proxy_setting():
            raise _unreachable(address, "its name cannot be looked up")
        raise outcomes[0]
    # The families in turn, so that a broken IPv6 costs only a moment.
    first = [peer for peer in outcomes[0] if peer[0] == outcomes[0][0][0]]
    turns = itertools.zip_longest(first, [peer for peer in outcomes[0] if peer not in first])
    return [peer for turn in turns for peer in turn if peer][:_MAX_ADDRESSES]


def _in_words(code: int) -> OSError:
    if code in _WORDS:
        return OSError(code, _WORDS[code])
    if sys.platform == "win32":  # C's own table lacks Winsock's codes
        import ctypes

        return OSError(code, ctypes.FormatError(code))
    return OSError(code, os.strerror(code))


def start(peer: Peer) -> socket.socket:
    stream = socket.socket(peer[0])
    stream.setblocking(False)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if (code := stream.connect_ex(peer[1])) not in _UNDER_WAY:
        stream.close()
        raise _in_words(code)
    return stream


def check_connected(stream: socket.socket) -> None:
    if code := stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise _in_words(code)


def drop(stream: socket.socket) -> None:
    """With a reset, so that the server stops sending at once."""
    with contextlib.suppress(OSError):
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    stream.close()


def connect(address: Address, family: int, end_ns: int) -> tuple[socket.socket, Peer, int]:
    """To the first of its addresses that answers; with that address, and the RTT."""
    peers = _look_up(address, family, (end_ns - now_ns()) / 1e9)
    trying, why = dict[socket.socket, tuple[Peer, int]](), "no answer"
    end_ns = min(end_ns, now_ns() + _CONNECT_NS)
    try:
        while (peers or trying) and (left_s := (end_ns - now_ns()) / 1e9) > 0:
            try:
                if peers:
                    start_ns, peer = now_ns(), peers.pop(0)
                    trying[start(peer)] = peer, start_ns
                waiting = list(trying)
                _, ready, failed = select.select([], waiting, waiting, min(left_s, _NEXT_ADDRESS_S))
                for stream in (*ready, *failed)[:1]:
                    peer, start_ns = trying.pop(stream)
                    with contextlib.ExitStack() as cleanup:
                        check_connected(cleanup.enter_context(stream))
                        cleanup.pop_all()
                    return stream, peer, now_ns() - start_ns
            except OSError as error:
                why = error.strerror or why
    finally:
        for stream in trying:
            stream.close()
    raise _unreachable(address, why)
