"""Estimators turn samples or a model into a rate with its range, or into a code for why not.

One a file, and none calls on another's conclusion. Those here read captures, `probe/` reads
bursts of probes, and `speedtest/` reads a socket. `fusion/` weighs their answers. No I/O.
"""
