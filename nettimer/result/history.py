"""What earlier runs found, for each network."""

from dataclasses import dataclass, field

from nettimer.result import notebook
from nettimer.result.document import OPTIONAL, Document
from nettimer.result.paths import WAYS, Change, Link, Way
from nettimer.tracking.reading import Reading as Reading

PERIOD_HOURS, RECENT_DAYS = 6, 28
LEAST_DAYS = 3  # of a pattern or a new rate: fewer are an outage, or chance
MIN_BOUND_BPS = 1_000_000  # acks and chatter show as much on any link
NO_CAPACITY = "No run has shown this link's capacity. `nettimer line` measures it."
SLOWER = 0.85  # two good figures of one link differ by up to 10%


@dataclass(frozen=True, slots=True)
class Dip:
    """Hours of the local day in which a link is regularly slower."""

    from_hour: int
    to_hour: int  # the first after it
    capacity_bps: int
    otherwise_bps: int
    slow_days: int
    days: int  # since it began, with figures both in those hours and outside them
    since_ns: int  # the first slow day
    after_ns: int | None  # the last day before that without it; None if it was always there


@dataclass(frozen=True, slots=True)
class Period:
    """Six hours of the day, over the last four weeks of figures. The rates are medians."""

    name: str
    capacity_bps: int | None
    added_delay_ns: int | None
    days: int  # with a capacity
    declined: int  # tests that gave only a bound, or were set aside


@dataclass(frozen=True, slots=True)
class Trend:
    """How one direction's capacity went, over one interface."""

    direction: Way
    interface: str
    changes: list[Change]  # those that lasted for days
    periods: list[Period]
    dip: Dip | None
    compared_days: int  # with figures both in the evening and before it
    slow_evenings: int  # of those


@dataclass(frozen=True, slots=True)
class Network:
    id: str
    name: str
    first_seen_ns: int
    last_seen_ns: int
    links: list[Link]  # its best-founded recent figure in each direction
    doubted: list[Reading]  # a later, slower one from a single server, in each direction
    trends: list[Trend] | None = field(default=None, metadata=OPTIONAL)
    readings: list[Reading] | None = field(default=None, metadata=OPTIONAL, repr=False)

    def link(self, direction: Way) -> Link | None:
        return next((link for link in self.links if link.direction == direction), None)


@dataclass(frozen=True, slots=True)
class History(Document):
    """From `history`. The network that was seen last comes first."""

    networks: list[Network]

    def _repr_html_(self) -> str:
        rows = [
            (network.name, *(link._figure if link else "" for link in map(network.link, WAYS)))
            for network in self.networks
        ]
        return notebook.table(("Network", "Down", "Up"), rows) or "<p>Nothing is recorded.</p>"
