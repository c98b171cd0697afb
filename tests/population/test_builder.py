"""Merging made-up results: any order, any split, and bounded memory."""

import ipaddress
import random
import tracemalloc

import numpy as np
import pytest
from synth import START_NS

import nettimer
from nettimer.population import groupings, table
from nettimer.result import Cause, Change, InputSummary, Link, PathResult, Result, Transfer, Verdict

SERVER = "203.0.113.1"


def path(client, rate_bps, start_ns=START_NS, samples=100, waited_ns=10**9, port=443, **more):
    address = str(ipaddress.ip_address(client)) if isinstance(client, int) else client
    transfer = Transfer(1, 1, 1, 0, Cause.LOSS, waited_ns=waited_ns, spent_ns={"loss": waited_ns})
    figures = Verdict.MEASURED, round(rate_bps), round(rate_bps), round(rate_bps), "sbpp", samples
    return PathResult(
        SERVER,
        address,
        100,
        150_000,
        *figures,
        None,
        None,
        start_ns=start_ns,
        transfer=transfer,
        port=port,
        **more,
    )


def link(host, direction, rate_bps=None, changes=(), **more):
    figures = Verdict.MEASURED, rate_bps, rate_bps, rate_bps, "ropp", 100, None, None, None
    return Link(host, direction, 2, 100, 150_000, *figures, list(changes), 0, 0, [host], **more)


def served(paths):
    return Result(InputSummary(0, 0, {}), [], paths, [link(SERVER, "up", is_server=True)])


@pytest.fixture
def cramped(monkeypatch):
    monkeypatch.setattr(table, "MAX_FIGURES", 600)
    monkeypatch.setattr(table, "_MIN_PENDING", 50)
    monkeypatch.setattr(groupings, "MAX_PREFIXES", 40)


@pytest.mark.parametrize("by", ["prefix", "port", "hour"])
@pytest.mark.parametrize("count", [0, 300, 3000])
def test_neither_order_nor_split_matters(cramped, by, count):
    rng = random.Random(count)
    clients = [(100 << 24) + rng.getrandbits(20) for _ in range(count // 4)]
    clients += [(0x20010DB8 << 96) + rng.getrandbits(90) for _ in range(count // 4)]
    paths = [
        path(
            rng.choice(clients),
            rng.choice((5e6, 9e6)),
            START_NS + rng.getrandbits(rng.randint(30, 50)),
            rng.randint(1, 3),
            rng.randint(1, 4),
            rng.randint(1, 5),
        )
        for _ in range(count)
    ]
    whole = nettimer.summarize(served(paths), by=by)
    for size in (7, 400):
        rng.shuffle(paths)
        parts = (served(paths[at : at + size]) for at in range(0, count, size))
        assert nettimer.summarize(parts, by=by) == whole
    assert whole.transfers == count == sum(group.transfers for group in whole.groups)
    assert len(whole.course) <= groupings.MAX_SLOTS and len(whole.groups) <= 40


def test_past_the_limit_a_sample_stands_for_all_and_memory_stays_flat(cramped):
    def files(count):
        for first in range(0, count, 200):
            yield served(
                [
                    path((100 << 24) + at, 1e6 + at % 1000 * 1e5, waited_ns=1 + at)
                    for at in range(first, first + 200)
                ]
            )

    peaks = []
    for count in (4000, 20_000):
        tracemalloc.start()
        summary = nettimer.summarize(files(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0] and summary.sampled_share < 0.04
    assert (summary.hosts, summary.down.percentiles_bps["p50"]) == pytest.approx(
        (20_000, 51e6), rel=0.15
    )
    assert (summary.waited_ns, summary.longest[0].waited_ns) == (20_000 * 20_001 // 2, 20_000)


def test_a_host_counts_once_with_its_best_founded_figure():
    visits = [path("192.0.2.1", rate, samples=n) for rate, n in ((9e7, 10), (2e7, 900), (5e6, 20))]
    down = nettimer.summarize([served([visit]) for visit in visits]).down
    assert (down.hosts, down.percentiles_bps["p50"]) == (1, 2e7)


def test_ipv6_is_grouped_by_twice_the_length():
    paths = [path(address, 1e7) for address in ("2001:db8:1:2::1", "2001:db8:1:3::1", "192.0.2.9")]
    groups = nettimer.summarize(served(paths), by="prefix").groups
    assert [(group.key, group.hosts) for group in groups] == [
        ("192.0.2.0/24", 1),
        ("2001:db8:1::/48", 2),
    ]


def test_a_link_that_changed_counts_in_each_hour_as_it_was():
    line = link("192.0.2.1", "down", 5 * 10**6, [Change(START_NS + 10**12, 2 * 10**7, 5 * 10**6)])
    paths = [path("192.0.2.1", 1e6, START_NS + hour * 3600 * 10**9) for hour in (0, 1)]
    summary = nettimer.summarize(Result(InputSummary(0, 0, {}), [], paths, [line]), by="hour")
    assert [group.down.percentiles_bps["p50"] for group in (summary, *summary.groups)] == [
        5e6,
        2e7,
        5e6,
    ]


@pytest.mark.parametrize("count", [30, 300, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_tiers_and_not_chance(seed, count):
    rng = np.random.default_rng(seed)

    def spread(rates_bps):
        paths = [path((100 << 24) + at, rate_bps) for at, rate_bps in enumerate(rates_bps)]
        return nettimer.summarize(served(paths)).down

    smooth_bps = rng.lognormal(17, 0.8, count).round()
    down = spread(smooth_bps)
    assert not down.clusters
    assert down.percentiles_bps["p25"] == np.percentile(smooth_bps, 25, method="inverted_cdf")
    tiers_bps = np.repeat([47e6, 11e6], [count // 2, count // 3])
    clusters = spread([*smooth_bps, *tiers_bps * rng.normal(1, 0.01, len(tiers_bps))]).clusters
    assert [cluster.rate_bps for cluster in clusters] == pytest.approx([47e6, 11e6], rel=0.02)
