"""What the packets of two hosts show before any estimate is made.

Sequence space, acks, RTT, retransmissions, duplicates, TCP timestamps and the vantage point.
"""
