import dataclasses
import random

import pytest

from nettimer.active.driver import Budget
from nettimer.active.hops.route import Walk
from nettimer.active.hops.ttl import Answer
from nettimer.api.hopping import mark_narrow


class Chain:
    """Routers in virtual time, on links as fast back as forth, quoting as much as they may."""

    mtu_bytes = 1500

    def __init__(
        self, rates_bps, is_ipv6=False, silent=(), limited=(), refusing=(), mtu_bytes=1500
    ):
        self.rates_bps, self.is_ipv6, self.time_ns, self.replied_ns = (
            rates_bps,
            is_ipv6,
            0,
            -(10**10),
        )
        self.silent, self.limited, self.refusing, self.path_mtu = (
            silent,
            limited,
            refusing,
            mtu_bytes,
        )
        self.rng = random.Random(1)

    def now_ns(self):
        return self.time_ns

    def wait(self, duration_ns):
        self.time_ns += max(0, duration_ns)

    def ask(self, ttl, size_bytes, timeout_ns):
        if size_bytes > self.path_mtu and ttl > 1:
            return Answer("too_big", "203.0.113.1", self.path_mtu, 0)
        if ttl in self.silent or (ttl in self.limited and self.time_ns < self.replied_ns + 10**9):
            self.time_ns += timeout_ns
            return None
        reply_bytes = min(size_bytes + 28, 1280 if self.is_ipv6 else 576)
        rtt_ns = self.rng.uniform(0, 1500) + sum(
            2e6
            + (size_bytes + reply_bytes) * 8e9 / rate
            + (self.rng.random() < 0.3) * self.rng.uniform(0, 12e12 / rate)
            for rate in self.rates_bps[:ttl]
        )
        self.replied_ns = self.time_ns = self.time_ns + round(rtt_ns)
        kind = (
            "refused"
            if ttl in self.refusing
            else "target"
            if ttl == len(self.rates_bps)
            else "router"
        )
        return Answer(kind, f"203.0.113.{ttl}", reply_bytes, round(rtt_ns))


def walk(chain, size_bytes=10**7):
    walked = Walk(chain, Budget(180 * 10**9, size_bytes), 30)
    return mark_narrow(list(walked.hops())), walked


@pytest.mark.parametrize("options", [{}, {"is_ipv6": True}, {"mtu_bytes": 1400}])
def test_each_link_and_the_narrow_one(options):
    hops, walked = walk(Chain([100e6, 10e6, 40e6, 1e11], **options))
    assert [hop.capacity_bps for hop in hops[:3]] == pytest.approx([100e6, 10e6, 40e6], rel=0.05)
    assert [hop.latency_ns for hop in hops] == pytest.approx([1e6] * 4, rel=0.05)
    assert [hop.narrow for hop in hops] == [False, True, False, False]
    assert hops[3].verdict == "at_least" and walked.reached


class Stalling(Chain):
    """Most RTTs also meet a stall of a host."""

    def ask(self, *probe):
        answer = super().ask(*probe)
        stall_ns = self.rng.uniform(3e4, 6e5) * (self.rng.random() < 0.7)
        return dataclasses.replace(answer, rtt_ns=answer.rtt_ns + round(stall_ns))


def test_probes_go_to_the_sizes_that_have_only_queued():
    """Spread evenly, they leave some size with no clean RTT in half of such walks."""
    last_bps = []
    for seed in range(20):
        (chain := Stalling([100e6, 10e6, 40e6])).rng.seed(seed)
        last_bps.append(walk(chain)[0][-1].capacity_bps)
    assert last_bps.count(pytest.approx(40e6, rel=0.1)) >= 18


def test_a_silent_hop_leaves_a_bound_on_the_next():
    hops, _ = walk(Chain([100e6, 10e6, 40e6, 20e6], silent={2}))
    assert [hop.verdict for hop in hops] == ["measured", "unknown", "at_least", "measured"]
    assert hops[2].low_bps == pytest.approx(1 / (1 / 10e6 + 1 / 40e6), rel=0.05)
    assert not any(hop.narrow for hop in hops)


def test_rate_limiting_and_filtering_are_named():
    hops, walked = walk(Chain([100e6, 10e6, 40e6], limited={2}))
    assert "rate limited" in hops[1].reason and hops[1].capacity_bps == pytest.approx(
        10e6, rel=0.15
    )
    hops, walked = walk(Chain([100e6] * 20, silent=range(2, 99)))
    assert len(hops) == 6 and "filtered" in walked.warnings[0] and not walked.reached
    assert "filtered" in walk(Chain([100e6] * 5, refusing={2}))[0][-1].reason


def test_the_byte_budget_holds():
    _, walked = walk(Chain([100e6] * 9), 70_000)
    assert walked.sent_bytes <= 70_000 and "--max-bytes" in walked.warnings[0]
