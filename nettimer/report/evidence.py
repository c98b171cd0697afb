"""The sentences of --explain, from the codes and numbers that estimators and fusion record."""

from nettimer.capacity import CapacityEstimate
from nettimer.notes import Decline, Note, NoteCode, QueueSign, Vantage
from nettimer.result import UNEXPLAINED, Cause, Explanation, ModeShare, Transfer
from nettimer.units import human_rate

# A value is written by `_words`. One whose name ends in `_bps` is written as a rate.
TEMPLATES = {
    NoteCode.CAPTURED: "Captured {vantage}.",
    NoteCode.CAPTURED_WITH_GRO: "Captured {vantage}, which merged packets (GRO).",
    NoteCode.CAPTURED_WITH_ACK_COMPRESSION: (
        "Captured {vantage}. The acks were compressed on the reverse path, so their TCP timestamps "
        "time them."
    ),
    NoteCode.LEFT_AT_THAT_RATE: "The packets also left this host at that rate.",
    NoteCode.RECEIVERS_PACE: "That rate was the receiver's: its receive window was full.",
    NoteCode.START_WAS_A_BURST: "The start at {burst_bps} was a token bucket's burst.",
    NoteCode.SERVER_LOAD: (
        "Its peers' packets queued together, and totalled {rate_bps} as their shares changed."
    ),
    NoteCode.OWN_PROBES: "The packets are nettimer's probes, read by the method that sent them.",
    # Fusion
    NoteCode.ESTIMATE: "{estimator}: {evidence} {rejection}",
    NoteCode.DECLINED: "{estimator}: {why}",
    NoteCode.VETOED: "The path's throughput was higher than that.",
    NoteCode.RIVAL_FITS: "Another rate fits as well, or better.",
    NoteCode.OUTWEIGHED: "Outweighed: {objection}.",
    NoteCode.TOO_WEAK: "Too weak to stand alone.",
    # Captures
    NoteCode.SUSTAINED: "The path sustained a throughput of {rate_bps}.",
    NoteCode.PEAK: "For a tenth of a second it carried {rate_bps}.",
    NoteCode.PAIR_MODE: "{pairs} packet pairs agree on {rate_bps}, and queued: {sign}.",
    NoteCode.PBF_KNEE: "Pairs sent faster than {rate_bps} arrived at that rate: PBF's knee.",
    NoteCode.ACK_SPACING: (
        "Encrypted acks, one for every {packets} sent, kept to {rate_bps} while a queue built up."
    ),
    NoteCode.BULK_MODE: "{bulks} runs of whole aggregates agree on {rate_bps}, and queued: {sign}.",
    NoteCode.SLOPE: "{kilobytes:,} kB came at a steady {rate_bps}, and {sign}.",
    NoteCode.SLOPE_UNQUEUED: (
        "{kilobytes:,} kB came at a steady {rate_bps}, perhaps the sender's pace."
    ),
    NoteCode.GAP_STEPS: (
        "Gaps step by a packet's transmission time at {rate_bps}: other flows share the link."
    ),
    NoteCode.GAP_MULTIPLES: (
        "Gaps are whole multiples of a packet's transmission time at {rate_bps}, and {sign}."
    ),
    NoteCode.QUEUE_DRAIN: "A standing queue with no cross traffic drained at {rate_bps}.",
    NoteCode.CONTENDED_DRAIN: (
        "Stations contend for the link, as on Wi-Fi: {rate_bps} lies between the rate of its "
        "queue and that of its frames."
    ),
    NoteCode.REGRESSION: "Cross traffic took {cross_share:.0%} of a queue served at {rate_bps}.",
    NoteCode.PLATEAU: "The path delivered a steady {rate_bps}, and {sign}.",
    NoteCode.POLICER: "From loss to loss the path passed {rate_bps}, with no queue: a policer.",
    NoteCode.SHAPER: "After a burst the path held to {rate_bps}, and {sign}: a token bucket.",
    NoteCode.VARIABLE_RATE: (
        "Over {busy_s:.1f} s of queueing the link's own rate varied around {rate_bps}."
    ),
    # Speed tests
    NoteCode.SATURATED: "The transfer held {rate_bps}, and {sign}.",
    NoteCode.HANDSHAKE_DELAY: "handshakes waited {delay_ms:.0f} ms in a queue",
    NoteCode.STEADY_BEHIND_A_PROXY: (
        "The transfer held {rate_bps}, but a proxy hides whether the link was full."
    ),
    NoteCode.STEADY_UNQUEUED: (
        "More connections got no more than {rate_bps}, but nothing showed that the link was full."
    ),
    NoteCode.BRIEF_DRAINS: (
        "{queues} brief queues drained at {rate_bps}, with more connections or fewer."
    ),
    NoteCode.MEAN_AFTER_BURST: (
        "After a burst, the download averaged {rate_bps} while a queue stood."
    ),
    NoteCode.POLICED_MEAN: (
        "After a burst the transfer got {rate_bps} however it tried, with no queue: a policer."
    ),
    NoteCode.INTERFACE_TOTAL: (
        "This host's other traffic backed off, and together they held {rate_bps}."
    ),
    # Probes
    NoteCode.PROBES_DELIVERED: "The probes got at least {rate_bps} through.",
    NoteCode.STREAMS_LIMITED: "Streams at different rates were all limited to {rate_bps}.",
    NoteCode.STREAM_SLOWED: "A stream was slowed to {rate_bps}, but not again.",
    NoteCode.TRAIN_DISPERSION: (
        "Packets were aggregated, and long trains of them arrived at {rate_bps}."
    ),
    NoteCode.SIZE_LINE: "The gaps of {pairs} pairs of many sizes fit a link of {rate_bps}.",
    NoteCode.UNSETTLED_SIZE_LINE: (
        "The gaps of {pairs} pairs of many sizes fit a link of {rate_bps}. A slower link's pairs "
        "would be too few to see, so the range is wide."
    ),
    NoteCode.LONG_BULKS: "{agreeing} of {bulks} long bulks agree over whole aggregates.",
    NoteCode.LEAST_DELAYED_BULKS: "{agreeing} of the {best} least delayed of {bulks} bulks agree.",
    # The published methods
    NoteCode.PUBLISHED_MBF: "{method} as published, taking the mode of the kernel density (MBF).",
    NoteCode.PUBLISHED_PBF: "{method} as published, taking PBF's knee.",
    NoteCode.PROBE_PAIRS: "PBF's knee over the last {pairs} packet pairs.",
    NoteCode.CAPPROBE: "The minimum delay sum of {samples} samples.",
    NoteCode.KANG: (
        "Regression over {pairs} pairs: cross traffic takes {cross_share:.0%} of the link."
    ),
    NoteCode.PATHRATE_QUICK: "Quick estimate: short trains hardly vary.",
    NoteCode.PATHRATE_MODE: "The mode of greatest merit above the train rate (ADR), {adr_bps}.",
}
PHRASES: dict[object, str] = {
    Vantage.RECEIVER: "at the receiver",
    Vantage.SENDER: "at the sender",
    Vantage.MIDDLE: "between the two hosts",
    Vantage.SENDER_SIDE: "where no router had lowered the TTL",
    Vantage.BOTH_ENDS: "at both ends",
    QueueSign.SENT_FASTER: "they were sent faster than they arrived",
    QueueSign.SHORT_BURSTS: "they came in short bursts with pauses between",
    QueueSign.QUEUE_GREW: "a queue grew while the rate held",
    QueueSign.STANDING_QUEUE: "the packets waited in a queue throughout",
    QueueSign.LOSS_WITHOUT_A_GAP: "packets were lost while the rate held",
    QueueSign.FLOWS_INTERLEAVED: "separate flows kept one rate between them",
    QueueSign.RAMP_STOPPED: "an ack-clocked sender sped up to it, and got no further",
    QueueSign.SEVERAL_SERVERS: "several servers kept to it",
    QueueSign.REPEATED_BURSTS: "separate short bursts all kept to it",
    QueueSign.OWN_QUEUE: "its own packets queued at that rate",
    QueueSign.EXCESS_DROPPED: "the excess was dropped",
    # Only the declines that come with a reason code are shown.
    Decline.AGGREGATED: "The gaps are set by aggregation, and not by a link.",
    Decline.HARDLY_ANY_QUEUED: "Next to no packet met a queue.",
    Decline.NO_SIGN_OF_QUEUEING: "No queue shows, so the commonest rate may be the sender's own.",
    Decline.SHARED_QUEUE: "The queue's rate followed the send rate, as if it were shared.",
    Decline.SLOPES_DISAGREE: "The steady parts of the transfer keep no one rate.",
    Decline.TIMER_PERIOD: "The commonest gap is the wait between aggregates.",
    Decline.TOO_FEW_PAIRS: "Too few packet pairs to show a mode.",
}
OBJECTIONS = {
    "slower rival": "a slower rate has evidence too",
    "faster rival": "a faster rate has evidence too",
    "outvoted": "more estimators agree on a rate that it would explain away",
    "bound": "another estimator rules it out",
    "cross traffic": "cross traffic took much of the queue",
    "faster trains": "trains of packets came faster",
    "no consecutive pairs": "its gap hardly ever comes twice running",
    "far above throughput": "the throughput never came near it",
    "few packets": "few packets show it",
}
CAUSES = {
    Cause.ACK_PATH: "the RTT had grown, and TCP timestamps put the queue on the reverse path",
    Cause.CAPACITY: "it ran near the capacity",
    Cause.CLIENT_WAIT: "the client had the server's TLS handshake, and had not answered it",
    Cause.ECN: "the sender kept slowing for congestion marks, with room on the path and no queue",
    Cause.CONNECT_WAIT: "a name lookup or a handshake was slow, or went unanswered",
    Cause.DELAYED_ACK: (
        "a lone packet's ack came late, and the next small packet left as soon as it had"
    ),
    Cause.LOSS: "lost packets were retransmitted, after a timeout or with no queue to explain them",
    Cause.MTU: "full packets did not get through, and smaller ones did",
    Cause.OTHER_TRAFFIC: "it got only a share of the link, beside signs of cross traffic",
    Cause.RECEIVE_WINDOW: "the whole receive window was in flight, and no queue stood",
    Cause.RECEIVER: "the receive window was zero, or had shrunk and was full",
    Cause.REORDERING: "most retransmissions were spurious: the packets had only been reordered",
    Cause.ROUND_TRIPS: "the sender had run out, and went on when the next request reached it",
    Cause.SENDER: (
        "it paused, or kept its pace, though the window was open and nothing was lost or queued"
    ),
    Cause.SERVER_WAIT: "the request had been acked, and the reply had not begun",
    Cause.SLOW_START: "it was connecting, or each RTT carried a large part of all so far",
    Cause.STALL: "nothing got through, while data was unacked or retransmitted",
}
_MIN_NOTED_SHARE = 0.005  # of the time: less would print as 0%


def _words(name: str, value: object) -> object:
    if isinstance(value, Note):
        return sentence(value)
    if isinstance(value, Vantage | QueueSign | Decline):
        return PHRASES[value]
    if name == "objection":
        return OBJECTIONS[str(value)]
    if name.endswith("_bps") and isinstance(value, int | float):
        return human_rate(value)
    return "" if value is None else value


def sentence(note: Note) -> str:
    values = {name: _words(name, value) for name, value in note.values.items()}
    return TEMPLATES[note.code].format(**values).rstrip()


def explanation(estimate: CapacityEstimate) -> Explanation:
    modes = [ModeShare(round(rate), round(float(share), 3)) for rate, share in estimate.modes]
    return Explanation(list(map(sentence, estimate.notes)), modes)


def breakdown_sentences(transfer: Transfer) -> list[str]:
    return [
        f"{part}: For {time_ns / (transfer.waited_ns or 1):.0%} of the time, "
        f"{'no cause has evidence' if part == UNEXPLAINED else CAUSES[Cause(part)]}."
        for part, time_ns in (transfer.spent_ns or {}).items()
        if time_ns >= _MIN_NOTED_SHARE * (transfer.waited_ns or 0)
    ]
