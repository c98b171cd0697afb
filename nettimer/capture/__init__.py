"""Bytes to batches of packet columns: containers, link layers and live sources."""
