"""Why a transfer was slow and whether a faster line would help, in words."""

from nettimer.report import text
from nettimer.result import Cause, PathResult, Result, Transfer
from nettimer.units import human_bytes, human_ms, human_rate

_BRIEF = {
    Cause.CAPACITY: "capacity",
    Cause.OTHER_TRAFFIC: "others",
    Cause.LOSS: "loss",
    Cause.RECEIVE_WINDOW: "window",
    Cause.RECEIVER: "receiver",
    Cause.SENDER: "sender",
    Cause.ROUND_TRIPS: "requests",
    Cause.SLOW_START: "slow start",
}
_NO_HELP = "A faster line would not help"
_WHY = {
    Cause.CAPACITY: "It filled the path, so a faster {link} would help.",
    Cause.OTHER_TRAFFIC: (
        "Other traffic took the rest. Less of it, or a faster {link}, would help."
    ),
    Cause.LOSS: f"Lost packets held it back: {{resent}} was sent again. {_NO_HELP}.",
    Cause.RECEIVE_WINDOW: (
        "The receiver's window of {window} held it back, over a round trip of {rtt}. "
        f"{_NO_HELP}; {{wider}} would."
    ),
    Cause.RECEIVER: f"The receiving program read it slowly. {_NO_HELP}.",
    Cause.SENDER: f"The sender kept its own pace. {_NO_HELP}.",
    Cause.ROUND_TRIPS: (
        f"Each reply waited {{rtt}} for the next request. {_NO_HELP}; "
        "asking for more at once would."
    ),
    Cause.SLOW_START: (
        f"It ended before TCP got up to speed, over a round trip of {{rtt}}. {_NO_HELP} much."
    ),
}


def held_by(path: PathResult) -> str:
    return _BRIEF[path.transfer.cause] if path.transfer and path.transfer.cause else ""


def _subject(result: Result, path: PathResult) -> str:
    src, dst = text.ends(path)
    for link in result.links:
        if link.direction == "down" and path.dst in link.addresses:
            return f"download from {src}"
        if link.direction == "up" and path.src in link.addresses:
            return f"upload to {dst}"
    return f"transfer from {src} to {dst}"


def _why(path: PathResult, transfer: Transfer, cause: Cause) -> str:
    rtt_ns, wider = transfer.rtt_ns or 0, "a larger window"
    if path.capacity_bps:
        wider = f"a window of {human_bytes(float(f'{path.capacity_bps * rtt_ns / 8e9:.2g}'))}"
    return _WHY[cause].format(
        link="link beyond the line" if path.limit == "beyond_line" else "line",
        resent=f"{transfer.retransmitted_share or 0:.1%}",
        window=human_bytes(transfer.window_bytes or 0),
        rtt=human_ms(rtt_ns),
        wider=wider,
    )


def of_the_largest(result: Result) -> str:
    """Empty where the capture holds no transfer."""
    path = result.paths[0] if result.paths else None
    if not (path and (transfer := path.transfer) and transfer.throughput_bps) or path.probe:
        return ""
    got = human_rate(transfer.throughput_bps)
    if path.capacity_bps and transfer.throughput_bps <= path.capacity_bps and not path.changes:
        capacity = human_rate(path.capacity_bps)
        figure, unit = got.split()
        got = f"{figure if capacity.endswith(' ' + unit) else got} of the path's {capacity}"
    largest = "largest " * any(each.transfer for each in result.paths[1:])
    opening = f"The {largest}{_subject(result, path)} got {got}."
    return f"{opening} {_why(path, transfer, transfer.cause)}" if transfer.cause else opening
