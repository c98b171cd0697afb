"""The pipeline for packets as they arrive, which reads recent ones afresh. No I/O, no clock."""
