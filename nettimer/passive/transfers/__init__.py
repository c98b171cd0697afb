"""What a path's transfers got, and what held them back.

After T-RAT (Zhang, Breslau, Paxson and Shenker 2002), which had no capacity to compare with.
`moments` samples the packets; `verdict` weighs those samples once the capacity is known.
"""
