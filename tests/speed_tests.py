"""A speed test's plan and estimators on a made-up link, in virtual time."""

from dataclasses import replace

import numpy as np

from nettimer.active.speedtest import plan
from nettimer.estimators.speedtest import fusion
from nettimer.estimators.speedtest.deliveries import Deliveries, SocketStats
from nettimer.estimators.speedtest.features import TransferFeatures

RTT_NS = 20_000_000


def readings(own_ns, now_ns, rtt=None, lost=None, beside=None):
    """Each of the options is a function of the time, and of the bytes delivered by then."""
    at_ns = np.arange(0, now_ns, 10**7)
    own = 1500 * own_ns.searchsorted(at_ns)
    rtt_ns, lost_bytes, others = (
        np.zeros_like(own) + (values(at_ns, own) if values else 0) for values in (rtt, lost, beside)
    )
    return SocketStats(at_ns, own, own + others, lost_bytes, rtt_ns, 0 * own)


def run(arrived_ns, queue_ns, signals=None, part=None, can_add_connection=True, **options):
    """The line delivers at these times. So many connections get `part` of that, or all."""
    time_ns, opened_ns = arrived_ns[np.isfinite(arrived_ns)].astype(np.int64), [0]
    for now_ns in range(5 * 10**7, 12 * 10**9, 5 * 10**7):
        own = time_ns[time_ns < now_ns]
        if part:
            shares = part(np.searchsorted(opened_ns, own, "right")).cumsum()
            own = own[np.diff(np.floor(shares), prepend=0) > 0]
        connection = np.arange(len(own)) % np.searchsorted(opened_ns, own, "right")
        rtts_ns = ((RTT_NS,) * 3, *[(RTT_NS + queue_ns,) * 3] * (len(opened_ns) - 1))
        deliveries = Deliveries(own, np.full(len(own), 1500), connection, 1500, rtts_ns, now_ns)
        deliveries = replace(
            deliveries,
            can_add_connection=can_add_connection,
            readings=readings(own, now_ns, **signals or {}),
        )
        if (step := plan.step(deliveries, **options)) is plan.Step.STOP:
            return fusion.estimate(TransferFeatures(deliveries)), deliveries
        opened_ns += [now_ns] if step is plan.Step.ADD else []
    raise AssertionError("it never stopped")
