"""The receive window at each ack. Without the handshake, its scale is inferred."""

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.connections import Connections

_FULL, _MIN_FULL = 0.96, 0.8  # of a window of guessed scale; between them, chance may fill it
_SHRUNK = 0.6  # of the widest window: a prompt reader leaves less of its buffer unread
_SHUT = 1 / 8  # of the widest: a sender waits for more room than this (RFC 9293, 3.8.6.2)
_CLOSINGS = 8  # fewer acks with no window are one hiccup
_FITTING = 0.98  # of the flights; the rest were set against the wrong ack
_OVERSHOOT = 1.02  # a flight seems this much too large if it is set against too early an ack


class ReceiveWindows:
    def __init__(self, connections: Connections) -> None:
        self._connections, self._streams = connections, connections.streams
        self.shift = connections.shift.clip(0)  # for each stream; `fill` adds its guesses

    @lazy
    def _unscaled(self) -> Array:
        """An ack that carries a SACK block keeps the window before it, or else the widest."""
        acks = self._streams.acks
        windows = columns.unscaled_window(self._streams.packets, acks.row)
        if (is_hidden := acks.flags & p.HAS_SACK != 0).any():
            windows[is_hidden] = 0
            widest = groups.reduce(np.maximum, windows, acks.edges)
            is_first, is_zero = groups.firsts(acks.stream), acks.flags & p.ZERO_WINDOW != 0
            at = (is_hidden & is_first & ~is_zero).nonzero()[0]
            windows[at] = widest[acks.stream[at]]
            has_window = ~is_hidden | is_first | is_zero
            return windows.take(np.maximum.accumulate(np.arange(len(windows)) * has_window))
        return windows

    @lazy
    def _widest(self) -> Array:
        acks = self._streams.acks
        base, is_scaled = acks.stream << 16, acks.flags & p.SYN == 0
        widest: Array = np.maximum.accumulate(base + self._unscaled * is_scaled) - base
        return widest

    @lazy
    def _has_windows(self) -> Array:
        """A tool that made or cleaned the capture may have left every window out."""
        return groups.reduce(np.maximum, self._unscaled, self._streams.acks.edges) > 0

    def size_bytes(self, ack: Array) -> Array:
        acks = self._streams.acks
        shift = self.shift[acks.stream[ack]] * (acks.flags[ack] & p.SYN == 0)
        return np.where(
            self._has_windows[acks.stream[ack]], self._unscaled[ack] * 2.0**shift, np.nan
        )

    def is_zero(self, ack: Array) -> Array:
        stream, window = self._streams.acks.stream[ack], self._unscaled[ack]
        is_narrow = self.size_bytes(ack) < 2 * self._connections.segment_bytes[stream]
        mask: Array = is_narrow & ((window == 0) | (window < _SHUT * self._widest[ack]))
        return mask

    def has_shrunk(self, ack: Array) -> Array:
        """Whether the window is far below the widest of its stream so far, or often closes."""
        acks = self._streams.acks
        closed = (self._unscaled == 0).nonzero()[0]
        closed = closed[acks.flags[closed] & (p.SYN | p.FIN) == 0]
        closes = np.diff(closed.searchsorted(acks.edges)) > _CLOSINGS
        mask: Array = (self._unscaled[ack] < _SHRUNK * self._widest[ack]) | closes[acks.stream[ack]]
        return mask

    def is_used_up(self, at: Array, ack: Array) -> Array:
        """Whether it had shrunk, and these data packets left no room in it for another."""
        full_bytes = self._connections.full_bytes[self._streams.data.stream[at]]
        is_full = self._flight_bytes(at, ack) + full_bytes > self.size_bytes(ack)
        mask: Array = is_full & self.has_shrunk(ack)
        return mask

    def _flight_bytes(self, at: Array, answered: Array) -> Array:
        flight: Array = self._streams.data.max_end[at] - self._streams.acks.cumulative[answered]
        return flight

    def overrun(self, at: Array, answered: Array) -> Array:
        """The flight over the window, where its scale is known."""
        is_known = self._connections.shift[self._streams.data.stream[at]] >= 0
        share: Array = is_known * self._flight_bytes(at, answered) / (self.size_bytes(answered) + 1)
        return share

    def fill(self, at: Array, answered: Array) -> tuple[Array, Array, Array]:
        """The window that each packet was sent into, the share in flight, and `has_shrunk`."""
        streams, stream = self._streams, self._streams.data.stream[at]
        flight_bytes, way = self._flight_bytes(at, answered), streams.way[stream]
        is_guessed = self._connections.shift < 0

        def guessed_quantile(values: Array, share: float) -> Array:
            own = np.where(is_guessed[stream], values, np.nan)
            return groups.quantile(own, way, streams.paths, share)

        # The least scale that the flights fit in. A larger one would leave more room.
        needed = guessed_quantile(flight_bytes / np.maximum(self._unscaled[answered], 1), _FITTING)
        guess = np.ceil(np.log2(np.fmax(needed / _OVERSHOOT, 1)))
        self.shift = np.where(is_guessed, guess[streams.way], self.shift)
        window_bytes = self.size_bytes(answered)
        next_bytes = self._connections.full_bytes[stream]  # a sender waits for room for a full one
        fill = (flight_bytes + next_bytes) / (window_bytes + 1)
        top = guessed_quantile(fill, 0.95)[way]
        fill[is_guessed[stream] & (top > _MIN_FULL) & (top < _FULL)] = np.nan
        return window_bytes, fill, self.has_shrunk(answered)
