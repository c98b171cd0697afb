"""What to do about each cause, with a command to paste where the capture shows which one fits."""

from collections.abc import Callable

from nettimer.report.text import AQM_CURE, Paragraph
from nettimer.result import Cause, Link, PathResult, System, Transfer
from nettimer.units import human_bytes

_BUFFER_BYTES = 1 << 25  # above every system's default, so the command never lowers the limit
_SHAPED = 0.9  # of the link's rate, so that the queue forms in cake and not in the modem
_RECEIVE_BUFFER = {
    System.LINUX: (
        "sudo sysctl -w net.ipv4.tcp_window_scaling=1 "
        f"net.ipv4.tcp_rmem='4096 131072 {_BUFFER_BYTES}'"
    ),
    System.MACOS: f"sudo sysctl -w net.inet.tcp.autorcvbufmax={_BUFFER_BYTES}",
    System.WINDOWS: "netsh interface tcp set global autotuninglevel=normal",
}
_PLAIN = {
    Cause.SERVER_WAIT: "Look at the server.",
    Cause.CONNECT_WAIT: (
        "Look for a slow name server, or an address that does not answer: "
        "compare `curl -4` with `curl -6`."
    ),
    Cause.STALL: "Look for an outage: a loose cable, or Wi-Fi that scans or roams.",
    Cause.LOSS: "Look for what drops packets: weak Wi-Fi, a bad cable, or a policer.",
    Cause.REORDERING: "Look for a bond or a balancer that splits one connection over links.",
    Cause.ACK_PATH: "Look for traffic that fills the other way, or Wi-Fi that saves power.",
    Cause.DELAYED_ACK: "The sending program should write each message at once, or set TCP_NODELAY.",
    Cause.RECEIVER: "Look at the receiving program, its disk and its processor.",
    Cause.SENDER: "Look at the sending program, its rate limit and its send buffer.",
    Cause.ROUND_TRIPS: "Asking for more at once would help, or a nearer server.",
    Cause.SLOW_START: "A nearer server would help, or connections that are kept open and busy.",
}


def _window(path: PathResult, transfer: Transfer) -> Paragraph:
    wider = "A larger receive window would help"
    if path.capacity_bps and transfer.rtt_ns:
        size_bytes = float(f"{path.capacity_bps * transfer.rtt_ns / 8e9:.2g}")
        if size_bytes > (transfer.window_bytes or 0):
            wider = f"A receive window of {human_bytes(size_bytes)} would fill the path"
    if not transfer.receiver_system:
        return Paragraph(f"{wider}: raise the receive buffer, and allow window scaling.")
    unless = "Unless the receiving program sets its own buffer, run on its host:"
    return Paragraph(f"{wider}. {unless}", _RECEIVE_BUFFER[transfer.receiver_system])


def _clamp(path: PathResult, _: Transfer) -> Paragraph:
    rule = "-t mangle -A FORWARD -p tcp --tcp-flags SYN,RST SYN -j TCPMSS --clamp-mss-to-pmtu"
    sentence = "Clamp the MSS on the router with the small MTU, such as a tunnel's. On Linux:"
    program = "ip6tables" if ":" in path.src else "iptables"
    return Paragraph(sentence, f"sudo {program} {rule}")


def _others(_: PathResult, transfer: Transfer) -> Paragraph:
    is_own = 2 * (transfer.own_traffic_ns or 0) > (transfer.spent_ns or {})[Cause.OTHER_TRAFFIC]
    return Paragraph(
        "Fewer transfers at once would help this one."
        if is_own
        else "Look for what else uses the link."
    )


_FITTED: dict[Cause, Callable[[PathResult, Transfer], Paragraph]] = {
    Cause.RECEIVE_WINDOW: _window,
    Cause.MTU: _clamp,
    Cause.OTHER_TRAFFIC: _others,
}


def for_cause(cause: Cause, path: PathResult, transfer: Transfer) -> Paragraph:
    return _FITTED[cause](path, transfer) if cause in _FITTED else Paragraph(_PLAIN.get(cause, ""))


def for_bufferbloat(link: Link) -> Paragraph:
    """For a link whose delay under load is felt, and which has no AQM."""
    if link.varies or not link.capacity_bps:  # no one rate to shape it to
        return Paragraph(AQM_CURE)
    rate = f"{_SHAPED * link.capacity_bps / 1000:.0f}kbit"
    toward, more = ("the provider", "") if link.direction == "up" else ("this host", " ingress")
    return Paragraph(
        "Active queue management (AQM) would cure that. "
        f"On a Linux router whose eth0 faces {toward}:",
        f"sudo tc qdisc replace dev eth0 root cake bandwidth {rate}{more}",
    )
