"""One file a cause. Each names the moments that it explains; the first to claim one has it."""

from nettimer.passive.transfers.causes import (
    capacity,
    loss,
    other_traffic,
    receive_window,
    receiver,
    round_trips,
    sender,
    slow_start,
)
from nettimer.result import Cause

CAUSES = {
    Cause.RECEIVER: receiver.blame,
    Cause.CAPACITY: capacity.blame,
    Cause.RECEIVE_WINDOW: receive_window.blame,
    Cause.ROUND_TRIPS: round_trips.blame,
    Cause.SLOW_START: slow_start.blame,
    Cause.OTHER_TRAFFIC: other_traffic.blame,
    Cause.LOSS: loss.blame,
    Cause.SENDER: sender.blame,
}
