"""What `watch` reports."""

from dataclasses import dataclass, field

from nettimer.result.document import OPTIONAL, Document
from nettimer.result.paths import Change, Link, PathResult

OLD_NS = 30 * 10**9  # a live figure with no newer sample is shown as old


@dataclass(frozen=True, slots=True)
class LivePath:
    interface: str
    direction: str  # up or down
    path: PathResult
    provisional: bool
    age_ns: int  # since the last sample behind the figure
    recent_bps: tuple[int, ...]
    link: Link | None = None  # where it stands for the interface's line

    @property
    def is_old(self) -> bool:
        return self.age_ns > OLD_NS


@dataclass(frozen=True, slots=True)
class LiveInterface:
    name: str
    is_up: bool
    up: LivePath | None
    down: LivePath | None
    is_fastest: bool


@dataclass(frozen=True, slots=True)
class Snapshot:
    interfaces: list[LiveInterface]
    paths: list[LivePath]  # most telling first
    packets: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Event(Document):
    """From `watch`. `type` is estimate, link, change, interface, clock, drops or warning."""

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
