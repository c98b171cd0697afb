"""Packet-pair samples: the one form that captures, probes and speed tests all produce."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.units import BIT_NS


@dataclass(frozen=True)
class Samples:
    """Arrivals in time order. Each is a sample of what the path delivered since the last."""

    time_ns: Array
    size_bytes: Array  # delivered since the arrival before
    packets: Array  # the large packets on the wire that those bytes were
    is_contiguous: Array  # False where those bytes are not known, and for the first
    is_pair: Array  # contiguous, and the same size as the packet before: a packet pair
    sent_ns: Array | None = None  # on any clock
    sent_tick_ns: int = 0  # that clock's resolution; 0 for a capture's
    flow: Array | None = None  # where there are several
    peer: Array | None = None  # likewise

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, part: slice) -> "Samples":
        is_contiguous, is_pair = self.is_contiguous[part].copy(), self.is_pair[part].copy()
        is_contiguous[:1] = is_pair[:1] = False
        sent_ns = None if self.sent_ns is None else self.sent_ns[part]
        columns = self.time_ns[part], self.size_bytes[part], self.packets[part]
        flow, peer = (None if column is None else column[part] for column in (self.flow, self.peer))
        return Samples(*columns, is_contiguous, is_pair, sent_ns, self.sent_tick_ns, flow, peer)

    @lazy
    def gap_ns(self) -> Array:
        return differences(self.time_ns)

    @lazy
    def sent_gap_ns(self) -> Array | None:
        return None if self.sent_ns is None else differences(self.sent_ns)

    @lazy
    def delay_ns(self) -> Array | None:
        """One-way or round-trip delay, plus an unknown constant."""
        return None if self.sent_ns is None else self.time_ns - self.sent_ns

    @lazy
    def total_bytes(self) -> Array:
        return self.size_bytes.cumsum()

    @lazy
    def total_packets(self) -> Array:
        return self.packets.cumsum()

    @lazy
    def breaks(self) -> Array:
        """The running count of samples that are not contiguous."""
        count: Array = (~self.is_contiguous).cumsum()
        return count

    @lazy
    def measured_bps(self) -> Array:
        """The measured bandwidth: each sample's bytes over its arrival gap (equation 11)."""
        return np.maximum(self.size_bytes, 1) * BIT_NS / np.maximum(self.gap_ns, 1)

    @lazy
    def potential_bps(self) -> Array | None:
        """The potential bandwidth: each sample's bytes over its send gap (section V-A)."""
        if self.sent_gap_ns is None:
            return None
        return self.size_bytes * BIT_NS / np.maximum(self.sent_gap_ns, 1)


class Span(NamedTuple):
    """The packets that an estimate rests on."""

    packets: int = 0
    start_ns: int = 0
    end_ns: int = 0


@dataclass(frozen=True)
class BandwidthSamples:
    """The measured and potential bandwidth of each packet pair: the filters' input."""

    time_ns: Array
    measured_bps: Array
    potential_bps: Array | None

    @staticmethod
    def from_samples(samples: Samples, keep: Array | None = None) -> "BandwidthSamples":
        if keep is None:
            keep = samples.is_pair & (samples.gap_ns > 0) & (samples.size_bytes > 0)
        potential_bps = None if samples.potential_bps is None else samples.potential_bps[keep]
        return BandwidthSamples(samples.time_ns[keep], samples.measured_bps[keep], potential_bps)
