"""The capacity from a standing queue that held no other traffic.

On a wire the queue drains at the capacity. A radio also spends time on acks and on contention, so
it drains more slowly, while its frames carry packets faster; there the answer is a wide range.
"""

import math

from nettimer.estimate import queueing
from nettimer.estimate.backlog import Backlog
from nettimer.estimate.case import Case
from nettimer.estimate.finding import Finding
from nettimer.estimate.modes import SHARP, Mode
from nettimer.estimate.samples import middle
from nettimer.units import human_rate

_RADIO_OVERHEAD = 1.4  # a frame's rate over what TCP gets of the same radio, at most
_WIRE_WANDER = 0.01


def conclude(case: Case, fit: Backlog, top: Mode | None, bunched: bool) -> Finding:
    rate_bps, samples = fit.drain_bps, case.samples
    case.note(f"A standing queue with no other traffic drained at {human_rate(rate_bps)}.")
    case.finding.pressed = bunched or top is None or top.share < 0.5 or queueing.is_pressed(top)
    case.finding.seen_until_ns = fit.steady_until_ns
    support = int(samples.packets.sum()) // 2
    ratio = top.rate_bps / rate_bps if top else math.inf
    takes_turns = fit.wander > _WIRE_WANDER
    smeared = top and not bunched and (top.width > SHARP or top.share < 0.5)
    if takes_turns and smeared and 0.9 < ratio < 1.1:
        # Random backoff smears the pairs; the fast ones had the air to themselves.
        ratio = middle(samples.measured_bps[samples.even], 0.88) / rate_bps
    if top and 0.97 < ratio < 1.04:
        if not bunched:
            case.finding.longest_absence = top.longest_absence
        return case.measure(top.rate_bps, abs(ratio - 1), support, True)
    if takes_turns and 1 < ratio < _RADIO_OVERHEAD:
        case.note(
            f"Runs of packets reached {human_rate(rate_bps * ratio)}. On a link that takes turns, "
            "as Wi-Fi does, the capacity lies between the two."
        )
        found = case.measure(rate_bps * ratio**0.6, 0, support, False)
        found.low_bps, found.high_bps = rate_bps, rate_bps * ratio * 1.03
        return found
    error = 2 * fit.drain_error + min(fit.wander, 0.06)
    return case.measure(rate_bps, error, support, fit.wander < 0.05 and fit.packets > 120)
