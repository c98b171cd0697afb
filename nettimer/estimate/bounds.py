"""What a path was seen to sustain, which its capacity cannot be below."""

from nettimer.estimate.samples import BIT_NS, Array

# The longest that a radio or a network card holds packets to deliver them together.
HELD_NS = 6_000_000


def sustained_bps(time_ns: Array, total_bytes: Array, tick_ns: int = 0) -> float | None:
    """The best rate over a third of the arrivals, allowing for a bunch at its start."""
    length = min(len(time_ns) - 1, max(32, len(time_ns) // 3))
    if length < 4 or time_ns[-1] == time_ns[0]:
        return None
    skip = (len(time_ns) - length) // 2 if len(time_ns) > 2 * length else 0  # a bucket's start
    time_ns, total_bytes, before_ns = time_ns[skip:], total_bytes[skip:], time_ns
    span_ns = time_ns[length:] - time_ns[:-length]
    size_bytes = total_bytes[length:] - total_bytes[:-length]
    best = int((size_bytes / (span_ns + HELD_NS)).argmax())
    # A stall just before the window may have stored up all of it.
    since = before_ns[max(0, skip + best - length // 4) : skip + best + length + 1]
    stall_ns = min(int((since[1:] - since[:-1]).max()), int(span_ns[best]) + HELD_NS)
    held_ns = max(HELD_NS, tick_ns, stall_ns)
    return int(size_bytes[best]) * BIT_NS / (int(span_ns[best]) + held_ns) or None
