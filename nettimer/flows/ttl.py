"""How many routers a packet has crossed, from its TTL and the values that stacks start with."""

import numpy as np

INITIAL_TTLS = (1, 32, 64, 128, 255)
HOPS = np.array([min(t for t in INITIAL_TTLS if t >= ttl) - ttl for ttl in range(256)])
