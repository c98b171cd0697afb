"""Which packet a gap belongs to. A link's gap is the later packet's transmission time.

A software shaper lets a packet go whole and then waits for its tokens, and so does a pacing sender.
There the gap is the earlier packet's. It matters where sizes differ, as merged packets' (GSO) do.
"""

from dataclasses import replace

import numpy as np

from nettimer.arrays import Array
from nettimer.models.thresholds import BUCKET_PACKETS
from nettimer.packetpair.samples import Samples


def _spread(gap_ns: Array, size_bytes: Array) -> float:
    """The least ratio that takes in half of the rates."""
    ranked, half = np.sort((gap_ns + 1) / (size_bytes + 1)), len(gap_ns) // 2
    return float(np.log((ranked[half:] / ranked[:-half]).min()))


def lag(samples: Samples) -> int | None:
    """0 if gaps follow their own sample's size, 1 if the one before's; None if neither shows."""
    packets, is_contiguous = samples.packets, samples.is_contiguous
    before = (is_contiguous[1:] & is_contiguous[:-1] & (packets[1:] != packets[:-1])).nonzero()[0]
    if 2 * len(before) < BUCKET_PACKETS:
        return None
    gap_ns = samples.gap_ns[before + 1]
    own, earlier = (_spread(gap_ns, samples.size_bytes[rows]) for rows in (before + 1, before))
    return 0 if 2 * own < earlier else 1 if 2 * earlier < own else None


def with_earlier_sizes(samples: Samples) -> Samples:
    is_known = samples.is_contiguous & np.roll(samples.is_contiguous, 1)
    return replace(
        samples,
        size_bytes=np.roll(samples.size_bytes, 1),
        packets=np.roll(samples.packets, 1),
        is_contiguous=is_known,
        is_pair=is_known & samples.is_pair,
    )
