"""The time breakdown: how long each path kept someone waiting, and why.

Idle periods are explained by the packets around them, as in Barford and Crovella (2000). The time
in which data moved is cut into intervals of about an RTT, and each is explained by its state, as in
T-RAT (Zhang, Breslau, Paxson and Shenker 2002), which had no capacity to compare with. `collect`
reads a batch of packets into `TransferStats`. Once the capacities are known, `features` sets the
two side by side, and `breakdown` asks each file in `causes/` which time it explains.
"""
