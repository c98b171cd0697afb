"""Codes for what an estimate rests on, and for why an estimator has none.

Estimators return these with their numbers. `report/evidence.py` makes the sentences.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Vantage(Enum):
    """Where on a path a capture was taken."""

    RECEIVER = auto()
    SENDER = auto()
    MIDDLE = auto()
    SENDER_SIDE = auto()  # no router had lowered the TTL
    BOTH_ENDS = auto()


class QueueSign(Enum):
    """What shows that a link set a rate, and not the sender."""

    SENT_FASTER = auto()
    SHORT_BURSTS = auto()
    QUEUE_GREW = auto()
    STANDING_QUEUE = auto()
    LOSS_WITHOUT_A_GAP = auto()
    FLOWS_INTERLEAVED = auto()
    RAMP_STOPPED = auto()
    SEVERAL_SERVERS = auto()
    REPEATED_BURSTS = auto()
    OWN_QUEUE = auto()
    EXCESS_DROPPED = auto()


class Decline(Enum):
    """The check at which an estimator declined."""

    AGGREGATED = auto()  # the gaps are a host's, a clock's or a radio's
    BULKS_DISAGREE = auto()
    BURSTS_AND_PAUSES = auto()  # the steady rate is only their average
    COMPETING_FLOWS = auto()  # the rate fell to a whole fraction, as when other flows start
    HARDLY_ANY_QUEUED = auto()
    JITTER = auto()  # short gaps only make up for long ones
    LATER_LINK = auto()  # the rate may be that of a link after the bottleneck
    LINK_SLOWED = auto()  # for good, and not because a bucket emptied
    LOAD_UNKNOWN = auto()
    NOT_AGGREGATED = auto()  # so pairs and the queue tell a link from a share of it better
    NO_BUCKET_FITS = auto()
    NO_BULK_MODE = auto()
    NO_BURST = auto()  # nothing ran ahead of the later rate
    NO_BUSY_INTERVAL = auto()
    NO_KNEE = auto()
    NO_LINEAR_SEGMENT = auto()
    NO_MULTIPLES = auto()
    NO_OTHER_TRAFFIC = auto()
    NO_PAIR_MODE = auto()
    NO_POTENTIAL_BANDWIDTH = auto()
    NO_SEND_TIMES = auto()
    NO_SIGN_OF_QUEUEING = auto()  # the sender may have set the rate
    NO_SIZE_LINE = auto()
    NO_STANDING_QUEUE = auto()
    NO_STEADY_RATE = auto()
    ONE_LOSS_EVENT = auto()
    OTHER_LIMIT = auto()  # this host's CPU or traffic, or a token bucket, may have set the rate
    PAIRS_DISAGREE = auto()
    PERSISTENT_LOSS = auto()  # as behind a policer, or in an overflowing queue
    QUEUE_BEFORE_LOSS = auto()
    QUEUE_NEVER_EMPTIED = auto()
    RANDOM_LOSS = auto()
    SHARED_QUEUE = auto()  # cross traffic took part of the rate
    SHARE_DID_NOT_GROW = auto()
    SLOPES_DISAGREE = auto()
    SLOWED_LATER = auto()  # so the fastest rate may have been a token bucket's burst
    STEADY_RATE = auto()
    TIMER_PERIOD = auto()  # the gaps are a timer's
    TOO_FEW_BULKS = auto()
    TOO_FEW_LOSSES = auto()
    TOO_FEW_PACKETS = auto()
    TOO_FEW_PAIRS = auto()
    TOO_SHORT = auto()  # in time
    UNSTEADY_RATE = auto()


class NoteCode(Enum):
    """One kind of sentence in an explanation."""

    CAPTURED = auto()
    CAPTURED_WITH_GRO = auto()
    CAPTURED_WITH_ACK_COMPRESSION = auto()
    LEFT_AT_THAT_RATE = auto()
    RECEIVERS_PACE = auto()
    START_WAS_A_BURST = auto()
    SERVER_LOAD = auto()
    OWN_PROBES = auto()

    # Fusion
    ESTIMATE = auto()
    DECLINED = auto()
    VETOED = auto()
    RIVAL_FITS = auto()
    OUTWEIGHED = auto()
    TOO_WEAK = auto()

    # Captures
    SUSTAINED = auto()
    PEAK = auto()
    PAIR_MODE = auto()
    PBF_KNEE = auto()
    ACK_SPACING = auto()
    BULK_MODE = auto()
    SLOPE = auto()
    SLOPE_UNQUEUED = auto()
    GAP_STEPS = auto()
    GAP_MULTIPLES = auto()
    QUEUE_DRAIN = auto()
    CONTENDED_DRAIN = auto()
    REGRESSION = auto()
    PLATEAU = auto()
    POLICER = auto()
    SHAPER = auto()
    VARIABLE_RATE = auto()

    # Speed tests
    SATURATED = auto()
    HANDSHAKE_DELAY = auto()
    STEADY_BEHIND_A_PROXY = auto()
    STEADY_UNQUEUED = auto()
    BRIEF_DRAINS = auto()
    MEAN_AFTER_BURST = auto()
    POLICED_MEAN = auto()
    INTERFACE_TOTAL = auto()

    # Probes
    PROBES_DELIVERED = auto()
    STREAMS_LIMITED = auto()
    STREAM_SLOWED = auto()
    TRAIN_DISPERSION = auto()
    SIZE_LINE = auto()
    UNSETTLED_SIZE_LINE = auto()
    LONG_BULKS = auto()
    LEAST_DELAYED_BULKS = auto()

    # The published methods
    PUBLISHED_MBF = auto()
    PUBLISHED_PBF = auto()
    PROBE_PAIRS = auto()
    CAPPROBE = auto()
    KANG = auto()
    PATHRATE_QUICK = auto()
    PATHRATE_MODE = auto()


@dataclass(slots=True, init=False)
class Note:
    """A code, and by name the numbers and other codes that its sentence needs."""

    code: NoteCode
    values: dict[str, Any]

    def __init__(self, code: NoteCode, **values: Any) -> None:
        self.code, self.values = code, values

    def __hash__(self) -> int:
        return id(self.code)  # estimates are dictionary keys, and Enum's own hash is slow
