"""The sending end of a plan, the same in client and server.

One call for each packet reaches a gigabit or two from Python. Beyond that, Linux takes a batch in
one call (UDP_SEGMENT) and the packets are cut apart further down.
"""

import errno
import itertools
import socket
from collections.abc import Callable
from typing import Any

import numpy as np

from nettimer.active import packet, sockets
from nettimer.active.plan import Plan, batches
from nettimer.arrays import Array

_REFUSED = errno.EIO, errno.EINVAL, errno.ENOPROTOOPT, errno.EOPNOTSUPP  # such as by IPsec

Send = Callable[[Any, sockets.Ancillary], object]


class _Batch(bytearray):
    """Only its first probe is stamped as it leaves; see `packet.send_times`."""

    ancillary: sockets.Ancillary
    parts: list[bytearray]


class Outbox:
    def __init__(self, datagrams: socket.socket, send: Send) -> None:
        self._send, self.can_batch = send, sockets.can_segment(datagrams)

    def _send_batch(self, batch: _Batch) -> None:
        try:
            if self.can_batch:
                self._send(batch, batch.ancillary)
                return
        except OSError as error:
            if error.errno not in _REFUSED:
                raise
        self.can_batch = False
        for part in (batch[: len(batch.parts[0])], *batch.parts[1:]):
            self._send(part, [])

    def send(self, plan: Plan, probes: list[bytearray], due_ns: Array) -> Array:
        """When each probe left."""
        if not self.can_batch or all(spec.batch == 1 for spec in plan):
            send, none = self._send, list[tuple[int, int, bytes]]()
            return sockets.send_timed(
                lambda probe: send(probe, none), probes, due_ns, packet.SENT_AT
            )
        edges, joined = [0, *itertools.accumulate(counts := batches(plan))], []
        for start, stop in itertools.pairwise(edges):
            joined.append(batch := _Batch(b"".join(probes[start:stop])))
            batch.ancillary = sockets.in_segments(len(probes[start]))
            batch.parts = probes[start:stop]
        sent_ns = sockets.send_timed(self._send_batch, joined, due_ns[edges[:-1]], packet.SENT_AT)
        return np.repeat(sent_ns, counts)
