"""A direction's packets to samples, and those to the default or the published method."""
