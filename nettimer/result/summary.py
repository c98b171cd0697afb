"""What is known of many hosts together."""

from dataclasses import dataclass, field
from typing import Any, Literal

from nettimer.arrays import Array
from nettimer.errors import InputError
from nettimer.result import notebook
from nettimer.result.document import OPTIONAL, PRIVATE, plain
from nettimer.result.paths import Way
from nettimer.result.transfers import Cause
from nettimer.units import human_rate

MIN_POPULATION_HOSTS = 10  # fewer are listed one by one
PERCENTILES = 5, 10, 25, 50, 75, 90, 95


@dataclass(frozen=True, slots=True)
class Cluster:
    rate_bps: int
    hosts: int


@dataclass(frozen=True, slots=True)
class Spread:
    """The hosts' capacities in one direction. Every count is of hosts, each taken once."""

    direction: Way  # down is toward the hosts
    hosts: int
    with_data: int  # the others moved only acks and requests, or next to nothing
    measured: int
    at_least: int
    unknown: int
    percentiles_bps: dict[str, int] = field(hash=False)  # of the measured: "p5" to "p95"
    median_bound_bps: int | None  # of those that have only a bound
    clusters: list[Cluster] = field(hash=False)
    shaped: int  # these three are of the measured
    policed: int
    varying: int
    seen_full: int
    bloated: int  # of those seen full
    rates_bps: Array | None = field(default=None, metadata=PRIVATE, repr=False, compare=False)
    bounds_bps: Array | None = field(default=None, metadata=PRIVATE, repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Waiter:
    """A host's longest wait."""

    host: str
    peer: str
    waited_ns: int
    cause: Cause | None
    file: str | None = field(default=None, metadata=OPTIONAL)  # in an archive


@dataclass(frozen=True, slots=True, kw_only=True)
class Group:
    key: str
    hosts: int
    down: Spread
    up: Spread
    transfers: int
    waited_ns: int
    spent_ns: dict[str, int] = field(hash=False)  # largest first; adds up
    longest: list[Waiter] = field(hash=False)
    start_ns: int | None = field(default=None, metadata=OPTIONAL)  # of a slot of time
    # Where the counts of hosts are scaled up from a sample. The waiting is exact in any case.
    sampled_share: float | None = field(default=None, metadata=OPTIONAL)

    @property
    def ways(self) -> list[Spread]:
        """Those in which data moved, the better known first."""
        both = sorted((self.down, self.up), key=lambda way: (-way.measured, -way.with_data))
        return [way for way in both if way.with_data]


def _rows(group: Group) -> list[dict[str, Any]]:
    shared = {
        "key": group.key,
        "start_ns": group.start_ns,
        "transfers": group.transfers,
        "waited_ns": group.waited_ns,
        **{f"spent_{part}_ns": time_ns for part, time_ns in group.spent_ns.items()},
    }
    rows = []
    for way in map(plain, (group.down, group.up)):
        rates = {f"{name}_bps": rate for name, rate in way.pop("percentiles_bps").items()}
        rows.append(way | rates | shared)
    return rows


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Summary(Group):
    """All the hosts: the links in a capture, and the clients of its servers."""

    by: str | None
    groups: list[Group] = field(hash=False)
    step_ns: int | None
    course: list[Group] = field(hash=False)  # the slots of `step_ns` in which a path began

    @property
    def is_crowd(self) -> bool:
        return max(self.down.with_data, self.up.with_data) >= MIN_POPULATION_HOSTS

    @staticmethod
    def from_dict(item: dict[str, Any]) -> "Summary":
        parts: dict[str, Any] = {
            name: [Group(**_typed(group)) for group in item[name]] for name in ("groups", "course")
        }
        return Summary(**_typed(item) | parts)

    def to_frame(self, kind: Literal["groups", "course"] = "groups") -> Any:
        """A pandas DataFrame, with a row for each direction of each group, or of each slot of time.

        Without groups, the rows are those of the whole. The waiting is that of both directions.
        """
        if kind not in ("groups", "course"):
            raise InputError("usage", f'a frame holds "groups" or "course", not {kind!r}.')
        chosen = self.course if kind == "course" else self.groups if self.by else [self]
        rates = (f"p{percentile}_bps" for percentile in PERCENTILES)
        first = ["key", "direction", "hosts", "measured", "at_least", "unknown", *rates]
        frame = notebook.frame((row for group in chosen for row in _rows(group)), first)
        return frame.fillna(dict.fromkeys(frame.filter(like="spent_"), 0))

    def __repr__(self) -> str:
        return f"<Summary of {self.hosts:,} hosts>"

    def _repr_html_(self) -> str:
        rows = [
            (
                *(group.key, way.direction, way.measured, way.at_least, way.unknown),
                human_rate(way.percentiles_bps["p50"]) if way.measured else "",
            )
            for group in (self, *self.groups)
            for way in group.ways
        ]
        return notebook.table(("", "Direction", "Measured", "At least", "Unknown", "Median"), rows)


def _typed(item: dict[str, Any]) -> dict[str, Any]:
    ways = {
        way: Spread(
            **item[way] | {"clusters": [Cluster(**cluster) for cluster in item[way]["clusters"]]}
        )
        for way in ("down", "up")
    }
    longest = [
        Waiter(**waiter | {"cause": waiter["cause"] and Cause(waiter["cause"])})
        for waiter in item["longest"]
    ]
    return item | ways | {"longest": longest}
