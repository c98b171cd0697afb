"""What a capture's owner should be told."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from nettimer.capacity import TrafficClass, Why
from nettimer.result.document import OPTIONAL

MAX_FINDINGS = 100  # a scan or an outage makes thousands that are alike


class FindingKind(StrEnum):
    FAILED = "failed"
    SLOW = "slow"
    STREAM = "stream"


class ConnectWait(StrEnum):
    """What a connection that was slow to open waited for."""

    HANDSHAKE = "handshake"
    ACCEPT = "accept"  # the server repeated its SYN-ACK after the ack
    OTHER_ADDRESS = "other_address"
    LOOKUP = "lookup"


@dataclass(frozen=True, slots=True)
class Finding:
    """It is about connections to one service. Each kind has only its own further fields."""

    kind: FindingKind
    src: str  # the side that tried, or that sent the data
    dst: str
    port: int | None  # the server's
    start_ns: int
    connections: int
    filter: str  # Wireshark's display filter for its packets
    end_ns: int
    protocol: str | None  # tcp or udp
    server: str  # `src` or `dst`
    src_name: str | None = field(default=None, metadata=OPTIONAL)
    dst_name: str | None = field(default=None, metadata=OPTIONAL)
    # Failed
    why: Why | None = field(default=None, metadata=OPTIONAL)
    tries: int | None = field(default=None, metadata=OPTIONAL)
    waited_ns: int | None = field(default=None, metadata=OPTIONAL)
    # Slow, with `waited_ns`
    cause: str | None = field(default=None, metadata=OPTIONAL)  # the largest part, or unexplained
    spent_ns: dict[str, int] | None = field(default=None, metadata=OPTIONAL, hash=False)
    traffic: TrafficClass | None = field(default=None, metadata=OPTIONAL)
    delivered_bytes: int | None = field(default=None, metadata=OPTIONAL)
    savable_ns: int | None = field(default=None, metadata=OPTIONAL)
    own_traffic_ns: int | None = field(default=None, metadata=OPTIONAL)
    window_bytes: int | None = field(default=None, metadata=OPTIONAL)
    connect_wait: ConnectWait | None = field(default=None, metadata=OPTIONAL)
    # Stream
    rate_bps: int | None = field(default=None, metadata=OPTIONAL)
    duration_ns: int | None = field(default=None, metadata=OPTIONAL)
    longest_gap_ns: int | None = field(default=None, metadata=OPTIONAL)
    loss_share: float | None = field(default=None, metadata=OPTIONAL)  # only RTP has these two
    jitter_ns: int | None = field(default=None, metadata=OPTIONAL)

    @staticmethod
    def from_dict(document: dict[str, Any]) -> "Finding":
        choices = {
            "kind": FindingKind,
            "why": Why,
            "traffic": TrafficClass,
            "connect_wait": ConnectWait,
        }
        typed: dict[str, Any] = {
            key: kind(document[key]) for key, kind in choices.items() if key in document
        }
        return Finding(**document | typed)
