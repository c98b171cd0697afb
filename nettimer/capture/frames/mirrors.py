"""Tell a tunnel that crossed the path from a mirror that only reports it.

A tunnel's headers took time on the link; a mirror's were added afterwards. ERSPAN and TZSP are
always mirrors. VXLAN and the like are when they cut packets short, or carry both directions of a
conversation the same way. A mirror of one direction passes for a tunnel, and reads 3% high.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

_MAX_MIRRORS = 4096


class Wrapper(NamedTuple):
    """One layer of tunnel around some rows of a batch."""

    rows: Array
    ends: Array  # a key for its kind, source and destination
    is_mirror: Array  # as far as one packet can tell
    size_bytes: Array  # of the IP packet inside; until that is reached, its own

    def select(self, which: Array | slice) -> "Wrapper":
        return Wrapper(*(column[which] for column in self))

    def holding(self, inner_bytes: Array) -> "Wrapper":
        is_cut = inner_bytes > self.size_bytes
        return Wrapper(self.rows, self.ends, self.is_mirror | is_cut, inner_bytes)


class Mirrors:
    def __init__(self) -> None:
        self._known = np.empty(0, np.uint64)

    def _learn(self, packets: Array, wrapper: Wrapper) -> None:
        key = p.digest(wrapper.ends, packets["pair"][wrapper.rows]) << np.uint64(1)
        key |= packets["flags"][wrapper.rows] & p.REVERSED != 0
        ranked = np.sort(key)
        both = ranked[1:][ranked[1:] ^ ranked[:-1] == 1]
        mirror_ends = wrapper.ends[np.isin(key, both) | wrapper.is_mirror]
        self._known = np.union1d(self._known, mirror_ends)[:_MAX_MIRRORS]

    def _is_known(self, wrapper: Wrapper) -> Array:
        mask: Array = wrapper.is_mirror
        if len(self._known):
            mask = mask | (
                self._known.take(self._known.searchsorted(wrapper.ends), mode="clip")
                == wrapper.ends
            )
        return mask

    def resize(self, packets: Array, wrappers: list[Wrapper]) -> None:
        """A packet takes the size of what its innermost mirror holds. Outer layers come first."""
        if unsure := [wrapper for wrapper in wrappers if not self._is_known(wrapper).all()]:
            self._learn(packets, Wrapper(*map(np.concatenate, zip(*unsure, strict=True))))
        for wrapper in wrappers:
            own = wrapper.select(self._is_known(wrapper)) if unsure else wrapper
            packets["size_bytes"][own.rows] = own.size_bytes
