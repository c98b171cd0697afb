"""One file a cause. Each marks the idle periods or the intervals that it has evidence for.

Where two overlap, the first listed here gets the time. What none marks stays unexplained.
"""

from nettimer.diagnosis.causes import (
    ack_path,
    capacity,
    client_wait,
    connect_wait,
    delayed_ack,
    ecn,
    loss,
    mtu,
    other_traffic,
    receive_window,
    receiver,
    reordering,
    round_trips,
    sender,
    server_wait,
    slow_start,
    stall,
)
from nettimer.result import Cause

FOR_IDLE_PERIODS = {
    Cause.RECEIVER: receiver.explain_idle,
    Cause.DELAYED_ACK: delayed_ack.explain_idle,
    Cause.MTU: mtu.explain_idle,
    Cause.LOSS: loss.explain_idle,
    Cause.STALL: stall.explain_idle,
    Cause.CONNECT_WAIT: connect_wait.explain_idle,
    Cause.CLIENT_WAIT: client_wait.explain_idle,
    Cause.SLOW_START: slow_start.explain_idle,
    Cause.SERVER_WAIT: server_wait.explain_idle,
    Cause.ROUND_TRIPS: round_trips.explain_idle,
    Cause.SENDER: sender.explain_idle,
}
FOR_INTERVALS = {
    Cause.RECEIVER: receiver.explain_intervals,
    Cause.CAPACITY: capacity.explain_intervals,
    Cause.ACK_PATH: ack_path.explain_intervals,
    Cause.RECEIVE_WINDOW: receive_window.explain_intervals,
    Cause.OTHER_TRAFFIC: other_traffic.explain_intervals,
    Cause.SLOW_START: slow_start.explain_intervals,
    Cause.ECN: ecn.explain_intervals,
    Cause.REORDERING: reordering.explain_intervals,
    Cause.MTU: mtu.explain_intervals,
    Cause.LOSS: loss.explain_intervals,
    Cause.SENDER: sender.explain_intervals,
}
