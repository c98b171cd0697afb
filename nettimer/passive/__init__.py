"""Batches of packets to samples per path, and samples to verdicts."""
