"""Frames to packets: the vector decoders first, then frame by frame for what they leave."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.frames import headers, ipsec, link, wrappers
from nettimer.capture.frames.headers import CUT, MALFORMED, PLAIN, WRAPPED
from nettimer.capture.frames.mirrors import Mirrors, Wrapper
from nettimer.capture.frames.names import Names
from nettimer.capture.packets import Frames

if TYPE_CHECKING:
    from nettimer.capture.frames.unwrap import Plain, Unwrapper

_NOT_IP, _COUNTED = 4, 5  # states beside those of `headers`
_IS_USABLE = p.table((PLAIN, CUT), _COUNTED + 1)
_PLAIN_BYTES = 100  # an IPv6 header and the longest TCP header
_UNWRAPPED_BYTES = 12_000  # the longest 802.11 frame
_CUT_SHARE = 0.1  # of the frames: any snap length cuts a few long lists of options
_RELABELLED = "Some frames are not of their stated link type, and were read as {}."


class Tap(Protocol):
    """Receives the first `size_bytes` of each UDP payload that begins with the 8 bytes `start`."""

    start: bytes
    size_bytes: int

    def __call__(self, packets: Array, payloads: Array) -> None: ...


def _wrappers_of(plains: "list[Plain]", rows: Array) -> Iterator[Wrapper]:
    for depth in range(max(len(plain.wrappers) for plain in plains)):
        own = [at for at, plain in enumerate(plains) if len(plain.wrappers) > depth]
        ends, is_mirror, inner_bytes = zip(*(plains[at].wrappers[depth] for at in own), strict=True)
        yield Wrapper(
            rows[own], np.array(ends, np.uint64), np.array(is_mirror), np.array(inner_bytes)
        )


class Decoder:
    def __init__(
        self, tally: p.Tally, pairs: p.HostPairs, tap: Tap | None = None, names: Names | None = None
    ) -> None:
        self.tally, self.pairs, self._tap, self._names = tally, pairs, tap, names
        self._tapped_seq = p.digest(np.frombuffer(tap.start, "<u8"))[0] >> 32 if tap else 0
        self._unwrapper: Unwrapper | None = None
        self._wrappers: list[Wrapper] = []  # of the batch in hand
        self._mirrors, self._is_mostly_wrapped, self._has_warned_of_cuts = Mirrors(), False, False

    def _ip(self, data: Array, ethertype: Array, *bounds: Array) -> tuple[Array, Array]:
        is_ipv4 = ethertype == link.IPV4
        if is_ipv4.all():
            return headers.ipv4(data, *bounds)
        out = np.zeros(len(ethertype), p.PACKET)
        state = np.where(link.IS_WRAPPER.take(ethertype), WRAPPED, _NOT_IP)
        if len(rows := np.flatnonzero(is_ipv4)):
            decoded, state[rows] = headers.ipv4(data, *(bound[rows] for bound in bounds))
            p.as_rows(out)[rows] = p.as_rows(decoded)
        if len(rows := np.flatnonzero(ethertype == link.IPV6)):
            at, end, wire_end = (bound[rows] for bound in bounds)
            decoded, state[rows] = headers.ipv6(data, at, end, wire_end, self.pairs)
            p.as_rows(out)[rows] = p.as_rows(decoded)
        return out, state

    def _peel(
        self, data: Array, ethertype: Array, at: Array, *ends: Array
    ) -> tuple[Array, Array, wrappers.Peeled]:
        peeled = wrappers.peel(data, at, ethertype, ends[0])
        out, state = self._ip(data, peeled.ethertype, peeled.at, *ends)
        state[state == MALFORMED] = WRAPPED
        return out, state, peeled

    def _listen(self, data: Array, out: Array, at: Array, end: Array) -> None:
        """`end` is 0 for the rows that are not decoded."""
        if self._tap and len(rows := (out["seq"] == int(self._tapped_seq)).nonzero()[0]):
            payload_at = at[rows] + out["size_bytes"][rows] - out["payload_bytes"][rows]
            whole = (out["flags"][rows] & p.UDP != 0) & (payload_at >= at[rows])
            whole &= payload_at + self._tap.size_bytes <= end[rows]
            if whole.any():
                payloads = p.fetch(data, payload_at[whole], (np.void, self._tap.size_bytes))
                self._tap(p.select(out, rows[whole]), payloads)
        if self._names:
            self._names.observe(data, out, at, end)

    def _by_vector(self, frames: Frames) -> tuple[Array, Array, Array | int]:
        """A packet and a state for each frame, and the flags from its link layer."""
        data, start = frames.data, frames.start
        at, ethertype, flags = link.locate_each(data, start, frames.link_type)
        for form in link.relabel(frames, at, ethertype):
            self.tally.warn(_RELABELLED.format(form))
        ends, peeled = (start + frames.kept_bytes, start + frames.wire_bytes), None
        if self._is_mostly_wrapped:  # so the outer headers need not be decoded first
            out, state, peeled = self._peel(data, ethertype, at, *ends)
            rows, at = np.arange(len(out)), peeled.at
        else:
            out, state = self._ip(data, ethertype, at, *ends)
            if len(rows := (state == WRAPPED).nonzero()[0]):
                decoded, state[rows], peeled = self._peel(
                    data, *(column[rows] for column in (ethertype, at, *ends))
                )
                p.as_rows(out)[rows], at = p.as_rows(decoded), at.copy()
                at[rows] = peeled.at
        out["time_ns"] = frames.time_ns
        self._listen(data, out, at, ends[0] * (state == PLAIN))
        if peeled:
            is_inside = (peeled.outer_bytes > 0) & _IS_USABLE.take(state[rows])
            self._is_mostly_wrapped = 2 * int(np.count_nonzero(is_inside)) > len(out)
            out["size_bytes"][rows[is_inside]] = peeled.outer_bytes[is_inside]
            layers = (
                wrapper if is_inside.all() else wrapper.select(is_inside[wrapper.rows])
                for wrapper in peeled.wrappers
            )
            self._wrappers += [wrapper._replace(rows=rows[wrapper.rows]) for wrapper in layers]
        return out, state, flags

    def _from_plains(self, plains: "list[Plain]") -> tuple[Array, Array]:
        joined = b"".join(plain.headers.ljust(_PLAIN_BYTES, b"\0") for plain in plains)
        data = np.frombuffer(joined + bytes(p.SLACK_BYTES), np.uint8)
        at = np.arange(len(plains)) * _PLAIN_BYTES
        texts, lengths, sizes, marks, _, cuts = zip(*plains, strict=True)
        ethertype = link.locate(data, at, link.RAW)[1]
        decoded, state = self._ip(data, ethertype, at, at + list(map(len, texts)), at + lengths)
        decoded["size_bytes"] = sizes
        decoded["sack_right"] += np.array(marks, np.uint32)
        return decoded, np.where((state == CUT) | np.array(cuts), CUT, PLAIN)

    def _by_frame(self, frames: Frames, out: Array, state: Array) -> tuple[Array, Array]:
        """Decodes the WRAPPED rows. Returns further packets of those frames, and their rows."""
        from nettimer.capture.frames import unwrap  # dpkt is slow to import, and seldom needed

        self._unwrapper = self._unwrapper or unwrap.Unwrapper()
        rows = (state == WRAPPED).nonzero()[0]
        link_types = np.broadcast_to(frames.link_type, len(out))
        columns = (
            rows,
            *(
                column[rows]
                for column in (frames.start, frames.kept_bytes, frames.wire_bytes, link_types)
            ),
        )
        view, done, plains = frames.data.data, list[int](), []
        state[rows] = _COUNTED
        for row, start, kept, wire, link_type in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            try:
                frame = bytes(view[start : start + min(kept, _UNWRAPPED_BYTES)])
                plains += (own := self._unwrapper.unwrap(frame, link_type, wire))
                done += [row] * len(own)
            except unwrap.Unusable as unusable:
                if unusable.args[0] == "malformed":
                    state[row] = MALFORMED
                else:
                    self.tally.skip(unusable.args[0], 1)
        if not done:
            return out[:0], rows[:0]
        (decoded, states), rows = self._from_plains(plains), np.array(done)
        decoded["time_ns"], is_first = frames.time_ns[rows], np.diff(rows, prepend=-1) > 0
        p.as_rows(out)[rows[is_first]], state[rows[is_first]] = (
            p.as_rows(decoded)[is_first],
            states[is_first],
        )
        self._wrappers += _wrappers_of([plains[at] for at in is_first.nonzero()[0]], rows[is_first])
        return p.select(decoded, ~is_first), rows[~is_first]

    def _warn_of_cuts(self, frames: Frames, state: Array) -> None:
        is_cut = np.isin(state, (CUT, MALFORMED)) & (frames.kept_bytes < frames.wire_bytes)
        if not self._has_warned_of_cuts and np.count_nonzero(is_cut) > _CUT_SHARE * len(state):
            self._has_warned_of_cuts, snap_bytes = True, int(frames.kept_bytes[is_cut].max())
            self.tally.warn(
                f"The snap length of {snap_bytes} bytes cuts off headers, which can hide the "
                f"capacity. Capture again with tcpdump -s {snap_bytes // 128 * 128 + 256}"
            )

    def decode(self, frames: Frames) -> Array:
        """The IP packets among the frames, in order. The rest are counted in the tally."""
        out, state, flags = self._by_vector(frames)
        more = self._by_frame(frames, out, state) if (state == WRAPPED).any() else None
        self._mirrors.resize(out, self._wrappers)
        self._wrappers = []
        if more and (is_rest := (out["size_bytes"] == 0) & (state == PLAIN)).any():
            state[is_rest] = _COUNTED
            self.tally.skip("mirror_fragment", np.count_nonzero(is_rest))
        out["sent_ns"] = link.source_macs(frames.data, frames.start, frames.link_type)
        if np.any(flags := flags | frames.flags):
            out["flags"] |= flags
        self.tally.frames += len(out)
        if more or state.any():
            self._warn_of_cuts(frames, state)
            self.tally.skip("not_ip", np.count_nonzero(state == _NOT_IP))
            self.tally.skip("malformed", np.count_nonzero(state == MALFORMED))
            out = p.select(out, rows := _IS_USABLE.take(state).nonzero()[0])
        self.tally.ip_packets += len(out)
        if more and len(more[0]):
            out = p.select(p.join([out, more[0]]), np.append(rows, more[1]).argsort(kind="stable"))
        if self.pairs.is_full():
            self.tally.skip("too_many_paths", np.count_nonzero(out["pair"] == 0))
            out = p.select(out, out["pair"] != 0)
        self.tally.skip("duplicate", len(out) - len(out := ipsec.without_esp_copies(out)))
        return out
