"""What a path was seen to sustain, which its capacity cannot be below."""

from nettimer.estimate.samples import BIT_NS, Array

# The longest that a radio or a network card holds packets to deliver them together.
HELD_NS = 6_000_000


def sustained_bps(time_ns: Array, total_bytes: Array, tick_ns: int = 0) -> float | None:
    """The best rate over a third of the arrivals, allowing for a bunch at its start."""
    length = min(len(time_ns) - 1, max(32, len(time_ns) // 3))
    if length < 4 or time_ns[-1] == time_ns[0]:
        return None
    span_ns = time_ns[length:] - time_ns[:-length]
    size_bytes = total_bytes[length:] - total_bytes[:-length]
    skip = len(span_ns) // 2 if len(span_ns) > length else 0  # a token bucket's start
    best = skip + int((size_bytes / (span_ns + HELD_NS))[skip:].argmax())
    # A stall just before the window may have stored up all of it.
    since = time_ns[max(0, best - length // 4) : best + length + 1]
    stall_ns = min(int((since[1:] - since[:-1]).max()), int(span_ns[best]) + HELD_NS)
    held_ns = max(HELD_NS, tick_ns, stall_ns)
    return float(size_bytes[best] * BIT_NS / (span_ns[best] + held_ns)) or None
