"""Probing: the probe format, transports, the server, and one file a method."""
