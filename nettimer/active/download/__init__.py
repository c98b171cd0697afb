"""A short download as a measurement: its addresses, HTTP, timed reads, and their verdict."""
