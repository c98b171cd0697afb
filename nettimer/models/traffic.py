"""What is known of the traffic behind a path's samples, beside their times and sizes."""

from dataclasses import dataclass

from nettimer.flows.loss_events import Losses

_MIN_REPLY_SHARE = 0.04  # QUIC acks at least one packet in 10 to 25


@dataclass(frozen=True)
class Traffic:
    """What is known of the packets behind the samples."""

    is_tcp: bool = False
    losses: Losses | None = None
    replies: float = 0  # small packets the other way, for each packet this way
    is_stream: bool = False  # most of it keeps a pace of its own, whatever the link does
    gaps_follow_sizes: bool = False  # each merged packet took its own time, as on a link
    by_acks: bool = False  # acks stand in for the arrivals
    shortest_gap_ns: int = 0  # shorter gaps may be ack compression
    tick_ns: int = 0  # of the clock that timed the arrivals, where it is known to be coarse

    @property
    def is_acked(self) -> bool:
        """Whether the sender gets enough feedback to run congestion control."""
        return self.is_tcp or self.replies >= _MIN_REPLY_SHARE
