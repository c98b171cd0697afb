"""How many routers a packet has crossed, from its TTL and the values that stacks start with."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

INITIAL_TTLS = (1, 32, 64, 128, 255)
HOPS = np.array([min(t for t in INITIAL_TTLS if t >= ttl) - ttl for ttl in range(256)])


def have_arrived(packets: Array) -> Array:
    """Whether each came in from a network, rather than from the host that captured it."""
    mask: Array = (HOPS[packets["ttl"]] > 0) | (packets["flags"] & p.INCOMING != 0)
    return mask
