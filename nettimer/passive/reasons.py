"""Why a path has no capacity, and what the user can do about it."""

from nettimer.estimate.finding import Doubt

_PROBE = "run `nettimer probe`"

REASONS = {
    Doubt.FEW: f"Too few packets came close together. Capture a larger transfer, or {_PROBE}.",
    Doubt.SMALL: (
        "Only small packets, such as acks, went this way. "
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
        "Packets were stamped in bunches. Capture a longer transfer, or turn batching off at the "
        "receiver: `ethtool -K IF gro off lro off` and `ethtool -C IF rx-usecs 0`."
    ),
    Doubt.ACKS_BUNCHED: (
        "The acks came back in bunches, which hides the spacing of the data. "
        "Capture at the receiver."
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
        "Nothing shows that the packets queued, so their spacing may be the sender's own pace. "
        f"Capture a bulk transfer from its start, or {_PROBE}."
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
        "The path carried more than the packets' spacing suggests it could. "
        f"Capture for longer, or {_PROBE}."
    ),
    Doubt.AT_SENDER: (
        "The capture was taken at or beside the sender, and no TCP acks show what the path did. "
        "Capture at the other end."
    ),
    Doubt.NO_ACKS: "sbpp needs TCP data and its acks. Capture at the receiver, with --method auto.",
    Doubt.NO_SEND_TIMES: "pbf needs send times. Add the sender's capture with --sender FILE.",
}
