"""A session with `nettimer serve`: the control channel, and both ends of it."""
