"""Why a path has no capacity, and what the user can do about it."""

from nettimer.estimate.finding import Doubt

_PROBE = "run `nettimer probe`"

REASONS = {
    Doubt.FEW: f"Too few packets came close together. Capture a larger transfer, or {_PROBE}.",
    Doubt.SMALL: (
        "Only small packets, such as acknowledgements, went this way. "
        f"Capture a transfer in this direction, or {_PROBE}."
    ),
    Doubt.NO_TIME: (
        "The packets have no times, or all have the same one. Record the capture again with "
        "tcpdump."
    ),
    Doubt.COARSE: (
        "The capture's clock ticks too slowly for this traffic. "
        "Capture with tcpdump --nano, or capture a longer transfer."
    ),
    Doubt.BATCHED: (
        "The receiving computer recorded packets in bunches. Capture a longer transfer, or turn "
        "batching off there: `ethtool -K IF gro off lro off` and `ethtool -C IF rx-usecs 0`."
    ),
    Doubt.ACKS_BUNCHED: (
        "The other end's replies came back in bunches, which hides how the data arrived. "
        "Capture at the other end."
    ),
    Doubt.IN_TURNS: (
        "The line delivers in bursts, as Wi-Fi, cable and mobile links do, and was not kept busy "
        f"for long enough to show its rate. Capture a longer transfer, or {_PROBE}."
    ),
    Doubt.SCATTERED: (
        "The packets' spacing fits no one rate well enough. "
        f"Capture a longer transfer, or {_PROBE}."
    ),
    Doubt.PACED: (
        "Nothing shows that the line was full, so the sender may have set this pace itself. "
        f"Capture a large download from its start, or {_PROBE}."
    ),
    Doubt.CROSS_TRAFFIC: (
        "Other traffic disturbed the spacing too much to single out one rate. "
        f"Capture at a quieter time or at both ends, or {_PROBE}."
    ),
    Doubt.UNSTEADY: (
        "The path slowed down, and the packets do not show whether the link changed or other "
        f"traffic arrived. Capture for longer, or {_PROBE}."
    ),
    Doubt.OUTGROWN: (
        "More got through than the packets' spacing suggests it could. "
        f"Capture for longer, or {_PROBE}."
    ),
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
        "The paths through this line differ, so most are limited further away. "
        f"Capture several transfers at once, or {_PROBE}."
    ),
    Doubt.PROXIED: (
        "Something nearby acknowledged the data before it crossed the line, as a proxy or a "
        "virtual machine's NAT does. Capture outside it."
    ),
    Doubt.AFTER_SILENCE: (
        "After a long silence, such as sleep, the line may be another one, and the later packets "
        "do not show its rate."
    ),
    Doubt.NO_ACKS: "sbpp needs TCP data and its acks. Capture at the receiver, with --method auto.",
    Doubt.NO_SEND_TIMES: "pbf needs send times. Add the sender's capture with --sender FILE.",
}
