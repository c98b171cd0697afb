"""What a speed test has seen so far: when bytes got through, and its sockets' statistics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, lazy, quantile
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

MAX_CONNECTIONS = 4  # browsers open six
_USUAL_READS = 0.9  # the quantile of read sizes; loss recovery releases the larger ones
_SAME_SIZE = 0.1  # reads that differ by more make no pair
# A server's own work on a handshake adds less to an RTT.
_PROXY_EXTRA_NS, _PROXY_RTT_RATIO = 100_000_000, 3
_NONE = np.empty(0, np.int64)


class SocketStats(NamedTuple):
    """Counters, read every few milliseconds from the first handshake on."""

    time_ns: Array = _NONE
    own_bytes: Array = _NONE  # at most, of this transfer, that crossed this host's interface
    all_bytes: Array = _NONE  # by the interface's own count, from any start
    lost_bytes: Array = _NONE
    rtt_ns: Array = _NONE  # of the transfer's own packets; 0 where the system does not tell
    is_window_limited: Array = _NONE  # the receive window was below the congestion window

    def between(self, start_ns: float, end_ns: float) -> "SocketStats":
        part = slice(*self.time_ns.searchsorted((int(start_ns), int(end_ns) + 1)).tolist())
        return SocketStats(*(column[part] for column in self))

    def lost_in(self, marks_ns: Array) -> Array:
        """Whether anything was lost from each mark to the next."""
        if not len(self.time_ns):
            return np.zeros(len(marks_ns), bool)[1:]
        return np.diff(np.interp(marks_ns, self.time_ns, self.lost_bytes)).astype(bool)


class DownloadFacts(NamedTuple):
    """What the download showed, before an upload."""

    was_proxied: bool = False
    was_shared: bool = False


def has_proxy_rtts(handshake_ns: int, reply_ns: int) -> bool:
    """Whether whatever answered the TCP handshake may be far nearer than the server."""
    return reply_ns > _PROXY_RTT_RATIO * handshake_ns + _PROXY_EXTRA_NS


@dataclass(frozen=True)
class Deliveries:
    """Times count from the start of the run. The rows of all connections are in time order."""

    time_ns: Array  # when bytes arrived, or for an upload their ack
    size_bytes: Array  # at the IP layer
    connection: Array  # counted from 0, in the order opened
    packet_bytes: int  # of a full segment
    rtts_ns: tuple[tuple[int, ...], ...]  # for each connection, those of its handshakes
    now_ns: int
    idle_share: float = 1  # of the recent time that this program had nothing to do
    is_upload: bool = False
    download: DownloadFacts = DownloadFacts()  # noqa: RUF009
    can_add_connection: bool = True  # no connection has been refused
    readings: SocketStats = SocketStats()  # noqa: RUF009 (it is never changed)

    def __len__(self) -> int:
        return len(self.time_ns)

    @lazy
    def total_bytes(self) -> Array:
        return self.size_bytes.cumsum()

    @property
    def span_ns(self) -> int:
        return self.now_ns - int(self.time_ns[0]) if len(self) else 0

    @lazy
    def is_proxied(self) -> bool:
        """Whether a split-TCP proxy nearby, such as a satellite modem, answers the handshakes.

        A slow server also replies late, but not to TLS, and its data does not then pause.
        """
        if self.is_upload:
            return self.download.was_proxied
        replies_ns = [rtt_ns for rtts_ns in self.rtts_ns for rtt_ns in rtts_ns[1:]]
        if not replies_ns or not has_proxy_rtts(self.rtts_ns[0][0], min(replies_ns)):
            return False
        has_paused = 2 * differences(self.time_ns).max(initial=0) > min(replies_ns)
        return bool(has_paused or len(self.rtts_ns[0]) > 2)

    @lazy
    def rtt_ns(self) -> int:
        """The minimum RTT to the server itself."""
        server_rtts_ns = (
            rtt_ns for rtts_ns in self.rtts_ns for rtt_ns in rtts_ns[self.is_proxied :]
        )
        return min(server_rtts_ns, default=self.rtts_ns[0][0])

    @lazy
    def handshake_delays_ns(self) -> list[list[int]]:
        """How much longer each later connection took over each handshake than the first."""
        pairs = (zip(self.rtts_ns[0], later_ns, strict=False) for later_ns in self.rtts_ns[1:])
        # Where the first was far slower, that was the server's doing.
        return [
            [late - early for early, late in pair if early - late < self.rtt_ns] for pair in pairs
        ]

    @lazy
    def queue_ns(self) -> int:
        """The longest queueing delay in a later connection's handshakes.

        One alone may be a loss.
        """
        waits_ns = (
            quantile(np.array(delays_ns), 0.4)
            for delays_ns in self.handshake_delays_ns
            if len(delays_ns) > 1
        )
        return max(0, int(max(waits_ns, default=0)))

    @lazy
    def first_data_ns(self) -> list[int]:
        """When each connection's data began to come."""
        return sorted(self.time_ns[np.unique(self.connection, return_index=True)[1]].tolist())

    def between(self, start_ns: float, end_ns: float) -> slice:
        return slice(*self.time_ns.searchsorted((int(start_ns), int(end_ns)), "right").tolist())

    def rate_bps(self, start_ns: float, end_ns: float) -> float:
        size_bytes = int(self.size_bytes[self.between(start_ns, end_ns)].sum())
        return size_bytes * BIT_NS / max(1, end_ns - start_ns)

    @lazy
    def samples(self) -> Samples:
        is_contiguous = np.arange(len(self)) > 0
        is_pair = is_contiguous & (
            np.abs(differences(self.size_bytes)) < _SAME_SIZE * self.size_bytes
        )
        packets = np.maximum(1, np.rint(self.size_bytes / self.packet_bytes)).astype(np.int64)
        if len(self):  # the few large reads after a loss recovery are no sign of GRO
            packets = packets.clip(max=max(2, int(quantile(packets, _USUAL_READS))))
        return Samples(self.time_ns, self.size_bytes, packets, is_contiguous, is_pair)
