"""Scapy's IP layers, loaded without the routing tables that it would otherwise read."""

from scapy.config import conf

conf.route_autoload = conf.route6_autoload = False

from scapy.layers.inet import ICMP, IP, TCP, UDP  # noqa: E402
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6  # noqa: E402

__all__ = ["ICMP", "IP", "TCP", "UDP", "ICMPv6EchoRequest", "IPv6"]
