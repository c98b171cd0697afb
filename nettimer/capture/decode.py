"""Frames to packets: the vector decoder first, then frame by frame for what it leaves."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from nettimer.capture import headers, link
from nettimer.capture import packets as p
from nettimer.capture.names import Names, payload_starts
from nettimer.capture.packets import Array, Frames

if TYPE_CHECKING:
    from nettimer.capture.unwrap import Unwrapper

_NOT_IP, _COUNTED = 3, 4  # states beside those of `headers`
_PLAIN_BYTES = 100  # an IPv6 header and the longest TCP header


class Tap(Protocol):
    """Hears the first `size_bytes` of each UDP payload that begins with the 8 bytes `start`."""

    start: bytes
    size_bytes: int

    def __call__(self, packets: Array, payloads: Array) -> None: ...


class Decoder:
    def __init__(
        self, tally: p.Tally, pairs: p.HostPairs, tap: Tap | None = None, names: Names | None = None
    ) -> None:
        self.tally, self.pairs, self._tap, self._names = tally, pairs, tap, names
        self._tapped_seq = p.digest(np.frombuffer(tap.start, "<u8"))[0] >> 32 if tap else 0
        self._unwrapper: Unwrapper | None = None

    def _ip(self, data: Array, ethertype: Array, *bounds: Array) -> tuple[Array, Array]:
        is_ipv4 = ethertype == link.IPV4
        if is_ipv4.all():
            return headers.ipv4(data, *bounds)
        out = np.zeros(len(ethertype), p.PACKET)
        state = np.where(ethertype == link.UNCOMMON, headers.WRAPPED, _NOT_IP)
        if len(rows := np.flatnonzero(is_ipv4)):
            found, state[rows] = headers.ipv4(data, *(bound[rows] for bound in bounds))
            p.as_rows(out)[rows] = p.as_rows(found)
        if len(rows := np.flatnonzero(ethertype == link.IPV6)):
            at, end, wire_end = (bound[rows] for bound in bounds)
            found, state[rows] = headers.ipv6(data, at, end, wire_end, self.pairs)
            p.as_rows(out)[rows] = p.as_rows(found)
        return out, state

    def _unwrap(self, frames: Frames, rows: Array, out: Array, state: Array) -> None:
        from nettimer.capture import unwrap  # dpkt is slow to import, and seldom needed

        self._unwrapper = self._unwrapper or unwrap.Unwrapper()
        link_types = np.broadcast_to(frames.link_type, len(out))
        columns = frames.start, frames.kept_bytes, frames.wire_bytes, link_types
        view, done, plains = frames.data.data, [], []
        state[rows] = _COUNTED
        for row, start, kept, wire, link_type in zip(
            rows.tolist(), *(column[rows].tolist() for column in columns), strict=True
        ):
            try:
                frame = bytes(view[start : start + min(kept, 2048)])
                plains.append(self._unwrapper.unwrap(frame, link_type, wire))
                done.append(row)
            except unwrap.Unusable as unusable:
                self.tally.skip(unusable.args[0], 1)
        if not done:
            return
        texts, lengths, sizes = zip(*plains, strict=True)
        joined = b"".join(text.ljust(_PLAIN_BYTES, b"\0") for text in texts)
        data = np.frombuffer(joined + bytes(p.SLACK_BYTES), np.uint8)
        at = np.arange(len(done)) * _PLAIN_BYTES
        _, ethertype, _ = link.locate(data, at, link.RAW)
        found, _ = self._ip(data, ethertype, at, at + [len(t) for t in texts], at + lengths)
        found["size_bytes"] = sizes
        p.as_rows(out)[done], state[done] = p.as_rows(found), headers.PLAIN

    def decode(self, frames: Frames) -> Array:
        """The IP packets among the frames, in order. The rest are counted in the tally."""
        data, start = frames.data, frames.start
        at, ethertype, flags = link.locate_each(data, start, frames.link_type)
        end = start + frames.kept_bytes
        out, state = self._ip(data, ethertype, at, end, start + frames.wire_bytes)
        out["time_ns"] = frames.time_ns
        if self._tap and len(rows := (out["seq"] == int(self._tapped_seq)).nonzero()[0]):
            payload_at = at[rows] + out["size_bytes"][rows] - out["payload_bytes"][rows]
            whole = (state[rows] == headers.PLAIN) & (out["flags"][rows] & p.UDP != 0)
            whole &= (payload_at >= at[rows]) & (payload_at + self._tap.size_bytes <= end[rows])
            if whole.any():
                payloads = p.fetch(data, payload_at[whole], (np.void, self._tap.size_bytes))
                self._tap(p.select(out, rows[whole]), payloads)
        if self._names:
            self._names.hear(data, out, payload_starts(out, at), end * (state == headers.PLAIN))
        if (unusual := state.any()) and len(rows := np.flatnonzero(state == headers.WRAPPED)):
            self._unwrap(frames, rows, out, state)
            out["time_ns"] = frames.time_ns
        out["sent_ns"] = link.stations(data, start, frames.link_type)
        if np.any(flags := flags | frames.flags):
            out["flags"] |= flags
        self.tally.frames += len(out)
        if unusual:
            self.tally.skip("not_ip", np.count_nonzero(state == _NOT_IP))
            self.tally.skip("malformed", np.count_nonzero(state == headers.MALFORMED))
            out = p.select(out, state == headers.PLAIN)
        self.tally.ip_packets += len(out)
        if self.pairs.is_full():
            self.tally.skip("too_many_paths", np.count_nonzero(out["pair"] == 0))
            out = p.select(out, out["pair"] != 0)
        return out
