"""Put a direction's packets in time order, telling a clock step from misplaced records."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.flows import groups

_STEP_NS = 10_000_000  # time running back by less is a busy capture host
_MAX_STEPS = 16  # no clock is set so often; a multi-queue card's capture looks like this
_NEIGHBOURS, _SAME_JUMP = 8, 0.8


def _descents(packets: Array) -> int:
    """How often the senders' own counters run backwards."""
    by_flow = p.select(packets, groups.by_flow(packets["ports"])[0])
    names = ("ident", "seq", "ack") if by_flow["flags"][0] & p.TCP else ("ident",)
    steps = (np.diff(by_flow[name]).view(f"i{by_flow[name].itemsize}") for name in names)
    return sum(int(np.count_nonzero(step < 0)) for step in steps)


def _sorted(packets: Array) -> Array:
    return p.select(packets, packets["time_ns"].argsort(kind="stable"))


def runs(packets: Array) -> list[Array]:
    """One run for each setting of the clock."""
    gap_ns = np.diff(packets["time_ns"])
    backs = (gap_ns < -_STEP_NS).nonzero()[0].tolist()
    # A misplaced record makes time jump back and forth by as much; a step only takes it back.
    steps = [
        at + 1
        for at in backs[: _MAX_STEPS + 1]
        if not (
            np.abs(gap_ns[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS + 1] / gap_ns[at] + 1)
            < 1 - _SAME_JUMP
        ).any()
    ]
    in_time_order = _sorted(packets)
    if not steps or len(backs) > _MAX_STEPS or _descents(in_time_order) < _descents(packets):
        return [in_time_order]
    return [_sorted(run) for run in np.split(packets, steps)]
