"""What to analyse, and how."""

import ipaddress
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.errors import InputError
from nettimer.result import Judge

Method = Literal["auto", "ropp", "rbpp", "sbpp"]
Filter = Literal["auto", "mbf", "pbf"]
METHODS, FILTERS = get_args(Method), get_args(Filter)
MAX_WINDOW = 1_000_000


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    filter: str = "auto"
    window: int | None = None  # samples; None finds changes by itself
    hosts: tuple[str, ...] = ()  # addresses or networks; a packet must involve one
    ports: tuple[int, ...] = ()
    explain: bool = False
    trace: bool = False  # keep samples for figures
    series: bool = False
    two_ended: bool = False  # packets carry the times they were sent
    names: bool = True  # of peers, from the capture's DNS answers and TLS SNI

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise InputError("usage", problem)

    def _problem(self) -> str | None:
        if self.method not in METHODS:
            return f"there is no method {self.method!r}. Choose from {', '.join(METHODS)}."
        if self.filter not in FILTERS:
            return f"there is no filter {self.filter!r}. Choose from {', '.join(FILTERS)}."
        if self.method == "rbpp" and not self.two_ended:
            return "rbpp needs the sender's capture too. Add --sender FILE."
        if (self.method, self.filter) == ("ropp", "pbf"):
            return "pbf needs send times, which ropp lacks. Use --method rbpp with --sender FILE."
        if self.window is not None and not 1 <= self.window <= MAX_WINDOW:
            return f"--window is a number of samples from 1 to {MAX_WINDOW:,}."
        if not all(0 < port < 65536 for port in self.ports):
            return "--port is a number from 1 to 65535."
        for host in self.hosts:
            try:
                ipaddress.ip_network(host, strict=False)
            except ValueError:
                hint = " Give a port with --port." if host.count(":") == 1 or "]:" in host else ""
                return (
                    f"--host takes an address or network such as 192.0.2.0/24, not {host!r}.{hint}"
                )
        return None

    @property
    def is_published(self) -> bool:
        """Any explicit choice gives Lai and Baker's method as published."""
        return (self.method, self.filter) != ("auto", "auto")

    @property
    def judged_by(self) -> Judge:
        return Judge.PAPER if self.is_published else Judge.AUTO

    def wanted(self, packets: Array, pairs: p.HostPairs) -> Array:
        """The packets that pass --host and --port."""
        if self.ports:
            packets = p.select(packets, p.uses_port(packets, self.ports))
        if not self.hosts:
            return packets
        keys, which = np.unique(packets["pair"], return_inverse=True)
        ends, keep = np.stack((keys >> 32, keys & 0xFFFFFFFF)), np.zeros(len(keys), bool)
        is_ipv6 = ends[0] > ends[1]
        for network in (ipaddress.ip_network(host, strict=False) for host in self.hosts):
            if network.version == 4:
                inside = ends & int(network.netmask) == int(network.network_address)
                keep |= inside.any(axis=0) & ~is_ipv6
                continue
            for at in np.flatnonzero(is_ipv6).tolist():
                hosts = map(ipaddress.IPv6Address, pairs.hosts(int(keys[at])))
                keep[at] |= any(host in network for host in hosts)
        return p.select(packets, keep[which])
