"""Which host is behind which access link, and what its traffic with all peers shows of it."""
