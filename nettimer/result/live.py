"""What `watch` reports."""

from dataclasses import dataclass, field

from nettimer.result.document import OPTIONAL, Document
from nettimer.result.findings import Finding
from nettimer.result.paths import Change, Figured, Link, PathResult, Way
from nettimer.result.transfers import Cause, Delay

OLD_NS = 30 * 10**9  # a live figure with no newer sample is shown as old
_MULTICAST = 224  # from this first byte on, an IPv4 address is a group's, or everyone's


def is_multicast(address: str) -> bool:
    first = address.partition(".")[0]
    return int(first) >= _MULTICAST if first.isdecimal() else first.startswith("ff")


@dataclass(frozen=True, slots=True)
class LivePath:
    interface: str
    direction: str  # up or down
    path: PathResult
    provisional: bool
    age_ns: int  # since the last sample behind the figure
    recent_bps: tuple[int, ...]
    link: Link | None = None  # where it stands for the interface's link
    used_bps: int = 0  # over the last two seconds
    cause: Cause | None = None  # what held it back over the last few

    @property
    def is_old(self) -> bool:
        return self.age_ns > OLD_NS

    @property
    def is_multicast(self) -> bool:
        return is_multicast(self.path.dst)


@dataclass(frozen=True, slots=True)
class LiveWay:
    """One direction of an interface: the best that is known of its link, and what crosses it."""

    direction: Way
    figure: Figured | None = None  # a path only where nothing crossed a router
    is_remembered: bool = False
    provisional: bool = False
    age_ns: int = 0
    delay: Delay | None = None
    slower_bps: int | None = None  # what a single server has given since
    used_bps: int = 0


@dataclass(frozen=True, slots=True)
class LiveInterface:
    name: str
    is_up: bool
    up: LivePath | None
    down: LivePath | None
    is_fastest: bool
    network: str | None = None  # its name in the history
    ways: tuple[LiveWay, ...] = ()  # down and up
    local_bps: int = 0  # both ways, with hosts on this side of the link
    is_loopback: bool = False


@dataclass(frozen=True, slots=True)
class Snapshot:
    interfaces: list[LiveInterface]
    paths: list[LivePath]  # most telling first
    packets: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Event(Document):
    """From `watch`. docs/reference.md lists each `type`, with the fields that it has."""

    type: str
    time_ns: int
    interface: str | None
    path: PathResult | None = field(default=None, metadata=OPTIONAL)
    direction: str | None = field(default=None, metadata=OPTIONAL)
    provisional: bool | None = field(default=None, metadata=OPTIONAL)
    measured_ns: int | None = field(default=None, metadata=OPTIONAL)
    change: Change | None = field(default=None, metadata=OPTIONAL)
    state: str | None = field(default=None, metadata=OPTIONAL)
    dropped: int | None = field(default=None, metadata=OPTIONAL)
    message: str | None = field(default=None, metadata=OPTIONAL)
    link: Link | None = field(default=None, metadata=OPTIONAL)
    network: str | None = field(default=None, metadata=OPTIONAL)
    network_id: str | None = field(default=None, metadata=OPTIONAL)
    finding: Finding | None = field(default=None, metadata=OPTIONAL)
