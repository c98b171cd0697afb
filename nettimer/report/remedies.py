"""What to do about each cause, with a command to paste where the capture shows which one fits."""

from nettimer.report.text import AQM_CURE, Paragraph
from nettimer.result import Cause, ConnectWait, Finding, Link, PathResult, System, Transfer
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

_LOSSY = 0.1  # of the bytes: timeouts then back off with no outage
_PLAIN = {
    Cause.SERVER_WAIT: "Look at the server.",
    Cause.CLIENT_WAIT: "Look at the client: it may be checking the certificate's revocation.",
    Cause.STALL: "Look for an outage on the path at that time.",
    Cause.LOSS: "Look for the link or the policer that drops packets.",
    Cause.ECN: "Look for a router that marks packets with no need, or turn ECN off.",
    Cause.REORDERING: "Look for a bond or a balancer that splits one connection over links.",
    Cause.ACK_PATH: "Look for traffic that fills the other way, or a radio that saves power.",
    Cause.DELAYED_ACK: "The sending program should write each message at once, or set TCP_NODELAY.",
    Cause.RECEIVER: "Look at the receiving program, its disk and its processor.",
    Cause.SENDER: "Look at the sending program, its rate limit and its send buffer.",
    Cause.ROUND_TRIPS: "Asking for more at once would help.",
    Cause.SLOW_START: "Connections that are kept open and busy would help.",
}
_CONNECTING = {
    ConnectWait.HANDSHAKE: "Look for a full listen queue at the server, or for lost SYNs.",
    ConnectWait.ACCEPT: (
        "The server repeated its SYN-ACK and ignored the client, as it does when its listen queue "
        "is full."
    ),
    ConnectWait.OTHER_ADDRESS: "Look for a dead address: compare `curl -4` with `curl -6`.",
    ConnectWait.LOOKUP: "Look at the name server.",
}
_FLOW_CONTROL = "A larger flow-control window, at the receiver or the sender, would help."


def _window(path: PathResult | None, transfer: Transfer) -> Paragraph:
    wider = "A larger receive window would help"
    if path and path.capacity_bps and transfer.rtt_ns:
        size_bytes = float(f"{path.capacity_bps * transfer.rtt_ns / 8e9:.2g}")
        if size_bytes > (transfer.window_bytes or 0):
            wider = f"A receive window of {human_bytes(size_bytes)} would fill the path"
    if not transfer.receiver_system:
        return Paragraph(f"{wider}: raise the receive buffer, and allow window scaling.")
    unless = "Unless the receiving program sets its own buffer, run on its host:"
    return Paragraph(f"{wider}. {unless}", _RECEIVE_BUFFER[transfer.receiver_system])


def _clamp(finding: Finding) -> Paragraph:
    rule = "-t mangle -A FORWARD -p tcp --tcp-flags SYN,RST SYN -j TCPMSS --clamp-mss-to-pmtu"
    sentence = "Clamp the MSS on the router with the small MTU, such as a tunnel's. On Linux:"
    program = "ip6tables" if ":" in finding.src else "iptables"
    return Paragraph(sentence, f"sudo {program} {rule}")


def _others(transfer: Transfer) -> Paragraph:
    is_own = 2 * (transfer.own_traffic_ns or 0) > (transfer.spent_ns or {})[Cause.OTHER_TRAFFIC]
    return Paragraph(
        "Fewer transfers at once would help this one."
        if is_own
        else "Look for what else uses the link."
    )


def for_cause(
    cause: Cause, finding: Finding, path: PathResult | None, transfer: Transfer
) -> Paragraph:
    match cause:
        case Cause.RECEIVE_WINDOW:
            return _window(path, transfer)
        case Cause.MTU:
            return _clamp(finding)
        case Cause.OTHER_TRAFFIC:
            return _others(transfer)
        case Cause.CONNECT_WAIT if finding.connect_wait:
            return Paragraph(_CONNECTING[finding.connect_wait])
        case Cause.STALL if (transfer.retransmitted_share or 0) > _LOSSY:
            return Paragraph(_PLAIN[Cause.LOSS])
        case Cause.ROUND_TRIPS if finding.protocol != "tcp":
            return Paragraph(_FLOW_CONTROL)
    return Paragraph(_PLAIN.get(cause, ""))


def for_failure(finding: Finding) -> list[Paragraph]:
    """Only where the packets show what is at fault."""
    is_known = finding.why and finding.connect_wait
    return [Paragraph(_CONNECTING[ConnectWait.ACCEPT])] if is_known else []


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
