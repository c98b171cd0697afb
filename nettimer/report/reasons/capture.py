"""Why a capture shows no capacity, and what the user can do about it."""

from nettimer.capacity import ReasonCode
from nettimer.result import Cause

_REMEDY = GENERAL_REMEDY = "Capture a longer transfer."
# `line` measures the access link of the host that runs it, so it helps only a client's link.
LINE_REMEDY = "Run `nettimer line` on that host, or capture a longer transfer."
REASONS = {
    ReasonCode.FEW_SAMPLES: f"Too few packets came close together to form packet pairs. {_REMEDY}",
    ReasonCode.SMALL_PACKETS: (
        f"Only small packets, such as acknowledgements, went this way. {_REMEDY}"
    ),
    ReasonCode.NO_TIME: (
        "The packets have no times, or all have the same one. Record the capture again with "
        "Wireshark or tcpdump."
    ),
    ReasonCode.COARSE_CLOCK: (
        f"The capture's clock ticks too slowly for so short a transfer. {_REMEDY}"
    ),
    ReasonCode.BATCHED: (
        "The packets were delivered several at a time (aggregation), in bursts too brief to show a "
        f"rate. {_REMEDY}"
    ),
    ReasonCode.ACK_COMPRESSION: (
        "The data left in brief bursts, and its acks came back squeezed together "
        f"(ack compression). {_REMEDY}"
    ),
    ReasonCode.SLOTTED: (
        "The link delivers in bursts, and was not kept busy for long enough to show its rate. "
        f"{_REMEDY}"
    ),
    ReasonCode.SCATTERED: f"The packets' spacing fits no one rate well enough. {_REMEDY}",
    ReasonCode.NEVER_QUEUED: (
        "Nothing shows that packets queued at the bottleneck, so the sender may have kept its own "
        f"pace. {_REMEDY}"
    ),
    ReasonCode.CROSS_TRAFFIC: (
        "Cross traffic (other flows' packets) disturbed the spacing too much to single out one "
        "rate. Try again at a quieter time."
    ),
    ReasonCode.UNSTEADY: (
        "The path slowed down, and the packets do not show whether the link changed or cross "
        f"traffic arrived. {_REMEDY}"
    ),
    ReasonCode.BELOW_THROUGHPUT: (
        f"The throughput was above the capacity that the packets' spacing suggests. {_REMEDY}"
    ),
    ReasonCode.AT_SENDER: (
        "The capture may have been taken at the sender, and no acks show what arrived. "
        "Capture at the other end."
    ),
    ReasonCode.SAMPLED: (
        "The capture is missing many packets that got through, so it was sampled or the capturing "
        "host dropped them. Capture every packet, with sampling off."
    ),
    ReasonCode.SEEN_TWICE: (
        "Packets were seen twice, at two places, and nothing tells which copy is whose. "
        "Keep the two captures apart, and name the sender's with --sender."
    ),
    ReasonCode.POOLED: (
        "In so busy a capture, a short conversation only counts toward its host's access link. "
        "Pick it out with --host to have it measured alone."
    ),
    ReasonCode.ABOVE_ACCESS_LINK: (
        "Its packets came in bursts faster than the access link can sustain, as they do on the LAN "
        "behind it. The access link's figure is the better one."
    ),
    ReasonCode.PATHS_DIFFER: (
        "The paths through this access link differ, so most have their bottleneck further away. "
        f"{_REMEDY}"
    ),
    ReasonCode.NOT_FILLED: (
        "The server's clients were not seen to fill its access link together. "
        "Capture at a busier time."
    ),
    ReasonCode.PROXIED: (
        "Something nearby acknowledged the data before it crossed the access link, as a proxy or a "
        "virtual machine's NAT does. Capture outside it."
    ),
    ReasonCode.AFTER_IDLE: (
        "After a long idle period, such as sleep, the access link may be another one, and the "
        f"later packets do not show its rate. {_REMEDY}"
    ),
    ReasonCode.MOVED: (
        "The last packets came through another router, so the access link may be another one, and "
        f"they do not show its rate. {_REMEDY}"
    ),
    ReasonCode.NO_ACKS: (
        "sbpp needs TCP data and its acks. Capture at the receiver, with --method auto."
    ),
    ReasonCode.NO_SEND_TIMES: "pbf needs send times. Add the sender's capture with --sender FILE.",
}
# Where a transfer's limit is known, that is why it never filled the bottleneck.
BY_CAUSE = {
    cause: f"{sentence} {_REMEDY}"
    for cause, sentence in {
        Cause.RECEIVE_WINDOW: "The receive window kept the transfer from filling the link.",
        Cause.RECEIVER: "The receiving program read too slowly to fill the link.",
        Cause.SENDER: "The sender kept its own pace, and did not fill the link.",
        Cause.ROUND_TRIPS: "Each reply waited for a request, so the link was never full.",
        Cause.SLOW_START: "The transfers ended in slow start, before they got up to speed.",
        Cause.DELAYED_ACK: "Small packets waited for delayed acks, so the link was never full.",
        Cause.REORDERING: "Packets out of order kept the transfer from filling the link.",
        Cause.ACK_PATH: "Acks that queued on the reverse path kept the link from filling.",
        Cause.ECN: "Congestion marks kept the transfer from filling the link.",
        Cause.LOSS: "Packet loss kept the transfer from filling the link.",
    }.items()
}
# The common reasons in a few words, to follow a lower bound.
BRIEF: dict[str | None, str] = {
    ReasonCode.FEW_SAMPLES: "too few packets came together",
    ReasonCode.SMALL_PACKETS: "only small packets crossed it",
    ReasonCode.COARSE_CLOCK: "the capture's clock is too coarse",
    ReasonCode.BATCHED: "packets came only in brief bursts",
    ReasonCode.ACK_COMPRESSION: "packets left only in brief bursts",
    ReasonCode.SLOTTED: "it delivers in bursts, and was busy too briefly",
    ReasonCode.SCATTERED: "the packets fit no one rate",
    ReasonCode.NEVER_QUEUED: "no queue shows, so that may be the sender's own pace",
    ReasonCode.PATHS_DIFFER: "its peers had bottlenecks further away",
}
