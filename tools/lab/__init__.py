"""Two test hosts in network namespaces, joined by an emulated path of known capacity.

client --veth-- near ==wire== far --veth-- server
"""

import atexit
import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

CLIENT, SERVER = "192.0.2.1", "198.51.100.1"
CLIENT6, SERVER6 = "2001:db8:1::1", "2001:db8:2::1"
NAT_ADDRESS = "192.0.2.254"
FAST_REVERSE = "rate=1e9,delay=0.01"
NETTIMER = (sys.executable, "-m", "nettimer")
_NETWORKS = {"client": ("192.0.2", "2001:db8:1"), "server": ("198.51.100", "2001:db8:2")}
_HOSTS = ("client", "near", "far", "server")


def why_unavailable() -> str | None:
    if sys.platform != "linux" or os.geteuid():
        return "the lab needs root on Linux"
    if len(os.sched_getaffinity(0)) < 2:
        return "the lab needs two cores"
    tools = ("ip", "cc", "taskset", "nft", "tcpdump", "ethtool")
    missing = [tool for tool in tools if not shutil.which(tool)]
    return f"the lab needs {', '.join(missing)}" if missing else None


def namespace(host: str) -> str:
    return f"lab{os.getpid()}-{host}"


def on(host: str, *command: object) -> list[str]:
    """The command line that runs `command` on a test host, off the wire's core."""
    return ["taskset", "-c", "0", "ip", "netns", "exec", namespace(host), *map(str, command)]


def run(host: str, script: str) -> None:
    subprocess.run(on(host, "sh", "-ec", script), check=True, stdout=subprocess.DEVNULL)


@contextlib.contextmanager
def running(host: str, *command: object) -> Iterator["subprocess.Popen[str]"]:
    """A process on a test host, with piped output, killed on leaving."""
    pipe = subprocess.PIPE
    with subprocess.Popen(on(host, *command), stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def serving(*options: object) -> Iterator[None]:
    with running("server", *NETTIMER, "serve", *options) as server:
        if not server.stdout or not server.stdout.readline():
            raise RuntimeError("the server did not start")
        yield


@contextlib.contextmanager
def hosts(*names: str) -> Iterator[None]:
    """Empty test hosts with only loopback up."""
    os.environ.setdefault("NETTIMER_HISTORY", "")  # keeps the lab's lines out of the user's own
    with contextlib.ExitStack() as cleanup:
        for host in names:
            subprocess.run(["ip", "netns", "add", namespace(host)], check=True)
            cleanup.callback(subprocess.run, ["ip", "netns", "del", namespace(host)])
            run(
                host,
                """
                ip link set lo up
                sysctl -w net.ipv6.conf.default.accept_dad=0 net.ipv4.icmp_ratelimit=0
                sysctl -w net.ipv6.icmp.ratelimit=0""",
            )
        yield


def _edge(host: str, router: str, tun: str, peer: str) -> None:
    (net, net6), (other, other6) = _NETWORKS[host], _NETWORKS[peer]
    run(
        host,
        f"""
        ip link add name eth0 type veth peer name eth0 netns {namespace(router)}
        ip addr add {net}.1/24 dev eth0; ip addr add {net6}::1/64 dev eth0 nodad
        ip link set eth0 up""",
    )
    run(
        router,
        f"""
        ip addr add {net}.254/24 dev eth0; ip addr add {net6}::fe/64 dev eth0 nodad
        ip link set eth0 up; ip link set {tun} txqueuelen 10000 up
        sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
        ip route add {other}.0/24 dev {tun}; ip route add {other6}::/64 dev {tun}
        ip route add 203.0.113.0/24 dev {tun}""",
    )
    run(
        host,
        f"""
        ip route add {other}.0/24 via {net}.254; ip route add {other6}::/64 via {net6}::fe""",
    )


def _bypass() -> None:
    """Join the routers by a veth pair, for rates above the wire's."""
    run("near", f"ip link add name wa type veth peer name wb netns {namespace('far')}")
    ends = (("client", "server", "near", "wa"), ("server", "client", "far", "wb"))
    for number, (host, peer, router, end) in enumerate(ends, 1):
        _edge(host, router, end, peer)
        run(
            router,
            f"""
            ip addr add 203.0.113.{number}/32 dev {end}
            ip route replace {_NETWORKS[peer][0]}.0/24 via 203.0.113.{3 - number} dev {end}""",
        )


@functools.cache
def _built() -> "tempfile.TemporaryDirectory[str]":
    """A folder with the wire's program, which lasts until this process ends."""
    folder, source = tempfile.TemporaryDirectory(), Path(__file__).with_name("wire.c")
    atexit.register(folder.cleanup)
    subprocess.run(["cc", "-O2", "-o", Path(folder.name, "wire"), source, "-lm"], check=True)
    return folder


@contextlib.contextmanager
def path(
    forward: str,
    reverse: str = FAST_REVERSE,
    seed: int = 1,
    nat: bool = False,
    radio: Path | None = None,
) -> Iterator[None]:
    """Bring the hosts up; `forward` carries client to server, and if empty there is no wire.

    `nat` hides the client. `radio` is the recording that a hop with `trace` replays.
    """
    if not forward:
        with hosts(*_HOSTS):
            _bypass()
            yield
        return
    with contextlib.ExitStack() as cleanup:
        binary = Path(_built().name, "wire")
        cleanup.enter_context(hosts(*_HOSTS))
        command = on("near", "taskset", "-c", 1, binary, "wa", "wb", seed, forward, reverse)
        setting = os.environ | {"WIRE_TRACE": str(radio or "")}
        wire = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, env=setting))
        cleanup.callback(wire.kill)
        if not wire.stdout or not wire.stdout.readline():
            raise RuntimeError("the wire did not start")
        run("near", f"ip link set wb netns {namespace('far')}")
        _edge("client", "near", "wa", "server")
        _edge("server", "far", "wb", "client")
        if nat:
            run(
                "near",
                f"""
                nft add table ip nat
                nft add chain ip nat out '{{ type nat hook postrouting priority 100; }}'
                nft add rule ip nat out oifname wa snat to {NAT_ADDRESS} random""",
            )
        yield
