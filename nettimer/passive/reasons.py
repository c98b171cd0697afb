"""Why a path has no capacity, and what the user can do about it."""

from nettimer.estimate.finding import Doubt
from nettimer.result import Cause

# One remedy that works on every system, so that a report need say it only once.
_MORE = "Run `nettimer line`, or capture a longer transfer."
_LONGER = "Capture a longer transfer."

REASONS = {
    Doubt.FEW: f"Too few packets came close together. {_MORE}",
    Doubt.SMALL: f"Only small packets, such as acknowledgements, went this way. {_MORE}",
    Doubt.NO_TIME: (
        "The packets have no times, or all have the same one. Record the capture again with "
        "Wireshark or tcpdump."
    ),
    Doubt.COARSE: f"The capture's clock ticks too slowly for so short a transfer. {_MORE}",
    Doubt.BATCHED: (
        "The packets came in brief bursts, which Wi-Fi or the network card handed over in "
        f"bunches. {_MORE}"
    ),
    Doubt.ACKS_BUNCHED: (
        f"The data left in brief bursts, and the replies to it came back in bunches. {_MORE}"
    ),
    Doubt.IN_TURNS: (
        "The line delivers in bursts, as Wi-Fi, cable and mobile links do, and was not kept busy "
        f"for long enough to show its rate. {_MORE}"
    ),
    Doubt.SCATTERED: f"The packets' spacing fits no one rate well enough. {_MORE}",
    Doubt.PACED: (
        f"Nothing shows that the line was full, so the sender may have kept its own pace. {_MORE}"
    ),
    Doubt.CROSS_TRAFFIC: (
        "Other traffic disturbed the spacing too much to single out one rate. "
        "Try again at a quieter time."
    ),
    Doubt.UNSTEADY: (
        "The path slowed down, and the packets do not show whether the link changed or other "
        f"traffic arrived. {_MORE}"
    ),
    Doubt.OUTGROWN: f"More got through than the packets' spacing suggests it could. {_MORE}",
    Doubt.AT_SENDER: (
        "The capture may have been taken at the sender, and no TCP replies show what arrived. "
        "Capture at the other end."
    ),
    Doubt.SAMPLED: (
        "The capture is missing many packets that got through, so it was sampled or the capturing "
        "host dropped them. Capture every packet, with sampling off."
    ),
    Doubt.SEEN_TWICE: (
        "Packets were seen twice, at two places, and nothing tells which copy is whose. "
        "Keep the two captures apart, and name the sender's with --sender."
    ),
    Doubt.POOLED: (
        "In so busy a capture, a short conversation only counts toward its host's line. "
        "Pick it out with --host to have it judged alone."
    ),
    Doubt.ABOVE_LINE: (
        "Its packets came in bursts faster than the line can keep up, as they do over the home "
        "network behind a line. The line's figure is the better one."
    ),
    Doubt.PATHS_DIFFER: (
        f"The paths through this line differ, so most are limited further away. {_MORE}"
    ),
    Doubt.NOT_FILLED: (
        "The server's clients were not seen to fill its line together. Capture at a busier time."
    ),
    Doubt.PROXIED: (
        "Something nearby acknowledged the data before it crossed the line, as a proxy or a "
        "virtual machine's NAT does. Capture outside it."
    ),
    Doubt.AFTER_SILENCE: (
        "After a long silence, such as sleep, the line may be another one, and the later packets "
        f"do not show its rate. {_MORE}"
    ),
    Doubt.MOVED: (
        "The last packets came through another router, so the line may be another one, and they "
        f"do not show its rate. {_MORE}"
    ),
    Doubt.NO_ACKS: "sbpp needs TCP data and its acks. Capture at the receiver, with --method auto.",
    Doubt.NO_SEND_TIMES: "pbf needs send times. Add the sender's capture with --sender FILE.",
}

# Where the cause of a transfer's rate is known, it is why the line was never full.
HELD_BACK = {
    Cause.RECEIVE_WINDOW: f"The receiver's window kept the transfer from filling the line. {_MORE}",
    Cause.RECEIVER: f"The receiving program read too slowly to fill the line. {_MORE}",
    Cause.SENDER: f"The sender kept its own pace, and did not fill the line. {_MORE}",
    Cause.ROUND_TRIPS: f"Each reply waited for a request, so the line was never full. {_MORE}",
    Cause.SLOW_START: f"The transfers ended before they got up to speed. {_MORE}",
    Cause.DELAYED_ACK: f"Small packets waited for acks, so the line was never full. {_MORE}",
    Cause.REORDERING: f"Packets out of order kept the transfer from filling the line. {_MORE}",
    Cause.ACK_PATH: f"Acks that waited on the way back kept the line from filling. {_MORE}",
    Cause.LOSS: f"Lost packets kept the transfer from filling the line. {_MORE}",
}

# `line` would measure a server's own line, and not that of its client.
AT_A_SERVER = {
    each: each.replace(_MORE, _LONGER) for each in (*REASONS.values(), *HELD_BACK.values())
}
