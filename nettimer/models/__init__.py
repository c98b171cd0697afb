"""What today's links and hosts add to the packet-pair model: queues, aggregation, token buckets.

A model describes a path's samples and draws no conclusion from them. No I/O.
"""
