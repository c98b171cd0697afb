"""Properties of hosts and links that several models and estimators assume."""

# The longest that a radio or a network card holds packets to deliver them together.
MAX_AGGREGATION_NS = 6_000_000
MAX_INNER_GAP_NS = 300_000  # gaps inside a host's or a radio's aggregate are shorter
HOST_GAP_NS = 25_000  # a host timestamps a batch of packets up to this far apart
MIN_QUEUE_DELAY_NS = 15_000_000  # hosts, Wi-Fi and a sender's own bursts delay a packet less
BUCKET_PACKETS = 32  # more than a small token bucket, a host's batch or a grant holds
INITIAL_WINDOW_PACKETS = 10  # RFC 6928 and RFC 9002
MIN_AGREEING = 3  # two of anything agree by chance
MAX_WINDOWS = 400  # sliding windows tried over a path's samples: more would only overlap
