"""Ways to group hosts. Where there would be too many groups, they merge into wider ones."""

import datetime
import ipaddress
import re
import socket

import numpy as np

from nettimer.arrays import Array
from nettimer.errors import InputError
from nettimer.population.members import NO_TIME, Members

NO_GROUP = -1
MAX_PREFIXES, MAX_SLOTS = 20_000, 60
_USUAL_BITS, _WIDER_BITS = 24, 4  # of IPv4; IPv6 gets twice as many, so /48 goes with /24
_IPV6, _IPV6_BITS = 1 << 62, 62  # marks a key, which has room for so many bits
_HOUR_NS, _DAY_S = 3600 * 10**9, 86_400
# Each holds a whole number of the one before, so that slots merge exactly.
_STEPS_S = 1, 5, 15, 60, 300, 900, 3600, 6 * 3600, *(days * _DAY_S for days in (1, 7, 28, 364))


class Grouping:
    name = ""
    is_by_time = False  # so that a link counts as it was then
    has_longest = True

    def keys(self, members: Members) -> Array:
        """For each row, or NO_GROUP."""
        raise NotImplementedError

    def label(self, key: int) -> str:
        raise NotImplementedError

    def widen_for(self, keys: Array) -> None:
        """Until the groups of these keys are few enough."""

    def widened(self, keys: Array) -> Array:
        return keys


class Whole(Grouping):
    def keys(self, members: Members) -> Array:
        return np.zeros(len(members.host), np.int64)

    def label(self, key: int) -> str:
        return "all"


class Port(Grouping):
    name = "port"

    def keys(self, members: Members) -> Array:
        return members.port

    def label(self, key: int) -> str:
        return str(key or "none")


class Hour(Grouping):
    name, is_by_time = "hour", True

    def keys(self, members: Members) -> Array:
        return np.where(members.start_ns == NO_TIME, 24, members.start_ns // _HOUR_NS % 24)

    def label(self, key: int) -> str:
        return f"{key:02}:00 UTC" if key < 24 else "no time"


def _number(address: str) -> int:
    if ":" not in address:
        return int.from_bytes(socket.inet_aton(address))
    return _IPV6 | int(ipaddress.IPv6Address(address)) >> 128 - _IPV6_BITS


class Prefix(Grouping):
    def __init__(self, bits: int) -> None:
        self._set(bits)

    def _set(self, bits: int) -> None:
        self.name, self._bits, self._ipv6_bits = f"prefix/{bits}", bits, min(2 * bits, _IPV6_BITS)

    def keys(self, members: Members) -> Array:
        return self.widened(np.array(list(map(_number, members.hosts)), np.int64)[members.host])

    def label(self, key: int) -> str:
        if key < _IPV6:
            return f"{ipaddress.IPv4Address(key)}/{self._bits}"
        return f"{ipaddress.IPv6Address(key - _IPV6 << 128 - _IPV6_BITS)}/{self._ipv6_bits}"

    def widen_for(self, keys: Array) -> None:
        while len(keys := np.unique(self.widened(keys))) > MAX_PREFIXES:
            self._set(self._bits - _WIDER_BITS)

    def widened(self, keys: Array) -> Array:
        spare = np.where(keys < _IPV6, 32 - self._bits, _IPV6_BITS - self._ipv6_bits)
        wide: Array = keys >> spare << spare
        return wide


class TimeSlots(Grouping):
    """A key is the start of its slot."""

    is_by_time, has_longest = True, False

    def __init__(self) -> None:
        self._steps_s = list(_STEPS_S)

    @property
    def step_ns(self) -> int:
        return self._steps_s[0] * 10**9

    def keys(self, members: Members) -> Array:
        return np.where(members.start_ns < 0, NO_GROUP, self.widened(members.start_ns))

    def label(self, key: int) -> str:
        when = datetime.datetime.fromtimestamp(key // 10**9, datetime.UTC)
        return f"{when:%Y-%m-%d %H:%M:%S} UTC"

    def widen_for(self, keys: Array) -> None:
        while self._steps_s[1:] and np.ptp(self.widened(keys)) >= MAX_SLOTS * self.step_ns:
            del self._steps_s[0]

    def widened(self, keys: Array) -> Array:
        starts_ns: Array = keys // self.step_ns * self.step_ns
        return starts_ns


def named(by: str) -> Grouping:
    if by in ("port", "hour"):
        return Port() if by == "port" else Hour()
    match = re.fullmatch(r"prefix(?:/(\d{1,2}))?", by, re.ASCII)
    if not match or not 1 <= (bits := int(match[1] or _USUAL_BITS)) <= 32:
        raise InputError(
            "usage", f"--by takes prefix, port or hour, or a length such as prefix/16, not {by!r}."
        )
    return Prefix(bits)
