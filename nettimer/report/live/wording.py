"""What the screen, the log and the summary say alike."""

from nettimer.report import text, when
from nettimer.result import Figured, Link, LiveInterface, LiveWay
from nettimer.result.history import MIN_BOUND_BPS
from nettimer.result.paths import carries_data
from nettimer.units import human_rate

MIN_BPS = 10_000  # less is chatter
NOW_NS = 5 * 10**9


def figure(way: LiveWay) -> Figured | None:
    """Its figure, unless that is a bound which tells nobody anything."""
    result = way.figure
    if not result or result.capacity_bps:
        return result
    low_bps = result.low_bps or 0
    is_notable = low_bps >= MIN_BPS and carries_data(result)
    return result if is_notable or (isinstance(result, Link) and low_bps >= MIN_BOUND_BPS) else None


def rate(result: Figured) -> str:
    return ", ".join([text.capacity(result), *text.kind(result)])


def basis(way: LiveWay) -> str:
    """Where the figure comes from, and when."""
    age = f"{when.span(way.age_ns)} ago"
    if way.is_remembered:
        return f"remembered, {age}"
    if way.provisional:
        return "provisional"
    now = "now" if way.age_ns < NOW_NS else age
    if not isinstance(way.figure, Link):
        return f"best path, {now}"
    return f"measured {now}" if way.figure.capacity_bps else "so far"


def slower(way: LiveWay) -> str:
    gave = f"One server gave only {human_rate(way.slower_bps or 0)} {way.direction}."
    return f"{gave} The limit may be its own; `nettimer line` checks."


def title(interface: LiveInterface) -> str:
    return text.printable(
        f"{interface.name} on {interface.network}" if interface.network else interface.name
    )


def is_notable_interface(interface: LiveInterface) -> bool:
    """A computer has many interfaces that nobody thinks of."""
    return bool(interface.network or any(map(figure, interface.ways))) and not interface.is_loopback
