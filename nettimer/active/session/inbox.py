"""The receiving end of a plan, the same in client and server."""

import socket
import time

import numpy as np

from nettimer.active import packet, sockets
from nettimer.active.plan import MAX_PACKETS, Plan
from nettimer.active.session.channel import Channel
from nettimer.active.session.control import Message
from nettimer.arrays import Array

_IDLE_POLL_S = 0.25
_STRAGGLER_S = 0.04


class Inbox:
    """With kernel timestamps, probes can lie in the socket until their plan is over.

    Waking for each would take the processor from a sender on the same machine.
    """

    def __init__(self, datagrams: socket.socket, session: int, has_stamps: bool) -> None:
        self._socket, self._session = datagrams, session
        self._prefix = bytes(packet.Probe(session=session))[:16]
        self.room_packets = sockets.buffer_packets(datagrams) if has_stamps else 0
        self._is_merging = sockets.take_merged(datagrams, False)
        self._headers: list[bytes] = []
        self._times_ns: list[int] = []

    def expect(self, is_batched: bool) -> None:
        if is_batched != self._is_merging:
            self._is_merging = sockets.take_merged(self._socket, is_batched)

    def _drain(self) -> bool:
        before, size = len(self._headers), packet.HEADER.itemsize
        for data, ancillary, _ in sockets.waiting(
            self._socket, sockets.MERGED_BYTES if self._is_merging else size
        ):
            if not data.startswith(self._prefix) or len(self._headers) >= 2 * MAX_PACKETS:
                continue
            step = max(size, sockets.segment_bytes(ancillary) or len(data))
            parts = [data[at : at + size] for at in range(0, len(data) - size + 1, step)]
            self._headers += parts
            self._times_ns += [sockets.stamp_ns(ancillary)] * len(parts)
        return len(self._headers) > before

    def wait(self, channel: Channel, timeout_s: float, eager: bool) -> Message | None:
        """The next control message, taking in probes meanwhile."""
        deadline_s = time.monotonic() + timeout_s
        while (message := channel.poll(0)) is None and (
            left_s := deadline_s - time.monotonic()
        ) > 0:
            watched = [channel.socket, self._socket] if eager else [channel.socket]
            sockets.wait(watched, min(left_s, _IDLE_POLL_S), eager and not self.room_packets)
            self._drain()
        return message

    def collect(self, plan: Plan, first_burst: int) -> tuple[Array, Array]:
        """When each probe of a finished plan left and arrived; 0 for those lost."""
        count = sum(spec.count for spec in plan)
        self._drain()
        end_s = time.monotonic() + 2
        quiet_s = time.monotonic() + _STRAGGLER_S
        while len(self._headers) < count and (left_s := min(quiet_s, end_s) - time.monotonic()) > 0:
            sockets.wait([self._socket], left_s, not self.room_packets)
            if self._drain():
                quiet_s = time.monotonic() + _STRAGGLER_S
        headers = np.frombuffer(b"".join(self._headers), packet.HEADER)
        rows, place = packet.places(headers, plan, first_burst, self._session)
        sent_ns, received_ns = np.zeros((2, count), np.int64)
        sent_ns[place] = headers["sent_ns"][rows] & (2**62 - 1)
        received_ns[place] = np.array(self._times_ns, np.int64)[rows]
        self._headers, self._times_ns = [], []
        self.expect(is_batched=False)
        sent_ns, is_timed = packet.send_times(sent_ns, received_ns > 0)
        return sent_ns, received_ns * is_timed
