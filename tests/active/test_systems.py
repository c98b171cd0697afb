"""Sockets as macOS, FreeBSD and Windows give them, on stand-ins."""

import errno
import socket
import threading
from types import SimpleNamespace

import psutil
import pytest

import nettimer
from nettimer.active import outcome, sockets, systems
from nettimer.active.driver import Budget, Run
from nettimer.active.methods import METHODS
from nettimer.active.session.server import Server
from tools.simulator import SimulatedLink


@pytest.fixture
def pretend(monkeypatch):
    def to_be(system):
        monkeypatch.setattr(systems, "HERE", system)
        monkeypatch.setattr(systems, "HAS_MESSAGES", system is not systems.WINDOWS)
        monkeypatch.setattr(sockets, "IS_LINUX", False)

    return to_be


class Socket:
    """Keeps its options. Like FreeBSD's, it refuses a buffer above 1.8 MB."""

    def __init__(self, family):
        self.family, self.options = family, {}

    def setsockopt(self, level, option, value):
        if option in (socket.SO_RCVBUF, socket.SO_SNDBUF) and value > 1_864_135:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        self.options[level, option] = value


@pytest.mark.parametrize(
    ("system", "ipv4", "ipv6"),
    [(systems.MACOS, 28, 62), (systems.FREEBSD, 67, 62), (systems.WINDOWS, 14, 14)],
)
def test_probes_are_not_fragmented_and_get_the_largest_buffer(pretend, system, ipv4, ipv6):
    pretend(system)
    for family, option in ((socket.AF_INET, (0, ipv4)), (socket.AF_INET6, (41, ipv6))):
        assert sockets.prepare(own := Socket(family)) == (system is not systems.WINDOWS)
        assert own.options[option] == 1
        assert own.options[socket.SOL_SOCKET, socket.SO_RCVBUF] > 1_300_000


def test_a_vpns_mtu_is_its_interfaces(pretend, monkeypatch):
    pretend(systems.MACOS)
    addresses = {"en0": "192.0.2.1", "utun3": "127.0.0.1"}
    listed = {name: [SimpleNamespace(address=entry)] for name, entry in addresses.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: listed)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {"utun3": SimpleNamespace(mtu=1380)})
    assert sockets.route_to(socket.AF_INET, ("127.0.0.1", 9)) == ("127.0.0.1", 1380)


def test_probe_and_serve_need_no_recvmsg(pretend, monkeypatch):
    pretend(systems.WINDOWS)
    for name in ("recvmsg", "sendmsg"):
        monkeypatch.setattr(socket.socket, name, None)
    server = Server(0, "127.0.0.1")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    paths = nettimer.probe("127.0.0.1", port=server.port, max_bytes=2e6).paths
    server.stop()
    assert [path.probe.bytes_sent > 1500 * path.probe.packets_lost * 2 for path in paths] == [
        True
    ] * 2


@pytest.mark.parametrize(
    ("system", "via", "advised"),
    [
        (systems.WINDOWS, "icmp", ()),
        (systems.WINDOWS, "tcp", ()),
        (systems.WINDOWS, "server", ()),
        (systems.MACOS, "tcp", ("icmp",)),
        (systems.MACOS, "server", ("icmp",)),
    ],
)
def test_a_refusal_recommends_only_what_works(pretend, system, via, advised):
    pretend(system)
    with pytest.raises(nettimer.NettimerError, match="Run `nettimer serve`") as caught:
        nettimer.probe("127.0.0.1", via=via, port=None if via == "icmp" else 9)
    remedy = str(caught.value).partition("Run ")[2]
    assert (
        tuple(via_name for via_name in ("icmp", "tcp") if f"--via {via_name}" in remedy) == advised
    )


class OwnClock(SimulatedLink):
    """Its reader takes 8 us a packet, and every 37 ms stalls for 2 ms."""

    def carry(self, sent_ns, sizes):
        from links import link

        received_ns = super().carry(sent_ns, sizes)
        phase_ns, arrived = received_ns % 37_000_000, received_ns > 0
        late_ns = received_ns + (2_000_000 - phase_ns).clip(0)
        received_ns[arrived] = link(late_ns[arrived], 1.5e9)
        return received_ns


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate_bps", [6e6, 35e6, 110e6, 290e6, 940e6])
def test_the_programs_own_clock(rate_bps, seed):
    link = OwnClock(f"rate=1e10,delay=0.01/rate={rate_bps}", seed)
    link.has_stamps = False
    (run := Run(link, Budget(60 * 10**9, 2 * 10**8), seed)).drive(METHODS["auto"].plans)
    path = outcome.result(
        run, METHODS["auto"].estimate(run.probing.bursts), ("a", "b"), "auto", False, False
    )
    if rate_bps < 5e8:
        assert path.capacity_bps == pytest.approx(rate_bps, rel=0.06)
    else:
        assert (path.verdict, path.reason_code) == ("at_least", "coarse_clock")
