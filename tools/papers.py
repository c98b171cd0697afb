"""The papers' results, reproduced with nettimer's own estimators on simulated paths.

python -m tools.papers [--seed N] prints the tables in docs/papers.md.
"""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from nettimer.active.driver import Budget, Run
from nettimer.active.methods import igi, spruce
from nettimer.active.methods.pathrate import localmodes
from nettimer.arrays import Array
from nettimer.models.bursts import BurstSpec, Role
from nettimer.packetpair import kde
from nettimer.packetpair.samples import BandwidthSamples, Samples
from nettimer.packetpair.window import PacketWindow
from nettimer.units import BIT_NS
from tools import simulator
from tools.markdown import table
from tools.simulator import SimulatedLink

_PATHRATE_PATH = (100, 75, 55, 40, 60, 80)


def _pairs_ns(count: int, rate_bps: float, rng: np.random.Generator) -> Array:
    """Send times of full packets two at a time, as TCP's are, at a mean rate."""
    starts_ns = rng.exponential(3000 * BIT_NS / rate_bps, count // 2).cumsum()
    return np.sort(np.append(starts_ns, starts_ns + 10_000)).astype(np.int64)


def _mean_error(
    ends: tuple[SimulatedLink, SimulatedLink],
    sent_ns: Array,
    sizes: Array,
    method: str,
    window: int | None,
    use_pbf: bool = False,
) -> float:
    """The paper's figure: the gradual estimate's mean relative error over all samples."""
    forward, reverse = ends
    time_ns = forward.carry(sent_ns, sizes)
    if method == "SB":
        arrived = time_ns > 0
        time_ns[arrived] = reverse.carry(
            time_ns[arrived] - simulator.CLOCK_OFFSET_NS, np.full(arrived.sum(), 40)
        )
    sent_ns, sizes, time_ns = (column[time_ns > 0] for column in (sent_ns, sizes, time_ns))
    even = np.append(False, np.diff(sizes) == 0)
    samples = Samples(
        time_ns, sizes, sizes * 0 + 1, even, even, None if method == "RO" else sent_ns
    )
    counts, series = PacketWindow(window, use_pbf).follow(
        rates := BandwidthSamples.from_samples(samples)
    )
    narrow = min(forward.hops, key=lambda hop: min(hop.rate, hop.to or math.inf))
    changed = bool(narrow.to) & (rates.time_ns - simulator.CLOCK_OFFSET_NS > narrow.at * 1e9)
    estimated_bps = np.repeat([part.capacity_bps or part.low_bps or 0 for part in series], counts)
    return float(np.abs(estimated_bps / np.where(changed, narrow.to, narrow.rate) - 1).mean())


def nettimer_tables(seed: int) -> Iterator[str]:
    def error(
        forward: str,
        reverse: str,
        method: str,
        window: int | None = None,
        use_pbf: bool = False,
        acks: bool = False,
    ) -> str:
        rng = np.random.default_rng(seed)
        sent_ns = _pairs_ns(200 if acks else 2000, 60e3 if acks else 1e6, rng)
        sizes = np.full(len(sent_ns), 1500)
        if acks:  # of a 10 Mb/s download, one for every two packets
            acks_ns = np.arange(0, sent_ns[-1], 2_400_000)
            acks_ns = acks_ns[np.searchsorted(sent_ns, acks_ns) % 2 == 0][:6000]
            order = np.argsort(sent_ns := np.append(sent_ns[sent_ns < acks_ns[-1]], acks_ns))
            sent_ns, sizes = sent_ns[order], np.where(order < len(order) - len(acks_ns), 1500, 40)
        ends = SimulatedLink(forward, seed, drift=0), SimulatedLink(reverse, seed + 1, drift=0)
        return f"{_mean_error(ends, sent_ns, sizes, method, window, use_pbf):.3f}"

    def path(load: float, extra: str = "") -> str:
        shared = f"load={load},queue=1"
        return f"rate=44e6,delay=0.02/rate=10e6,{shared}{extra}/rate=44e6,{shared}"

    idle, busy, failing = path(0), path(0.4), path(0, ",at=14,to=1.5e6")
    jammed, uplink = "rate=10e6,load=0.85,queue=1/rate=44e6", "rate=1e8/rate=5e5,queue=2"
    rows = [
        ["IV", f"{name}, idle", "0.001", error(idle, idle, name)] for name in ("SB", "RB", "RO")
    ]
    rows += [
        ["IV", f"{name}, congested", paper, error(busy, jammed, name)]
        for name, paper in (("SB", "12.204"), ("RB", "0.008"), ("RO", "0.009"))
    ]
    for label, spec, papers in (
        ("congested", busy, ("0.009", "0.005", "0.110")),
        ("link fails", failing, ("1.705", "0.602", "0.263")),
    ):
        rows += [
            [
                "V",
                f"RB, {label}, window {window or 'unlimited'}",
                paper,
                error(spec, idle, "RB", window),
            ]
            for window, paper in zip((None, 128, 32), papers, strict=True)
        ]
    for name, use_pbf, paper in (
        ("SB", False, "0.442"),
        ("SB", True, "0.078"),
        ("RB", False, "4.355"),
        ("RB", True, "0.000"),
    ):
        label = f"{name}, {'PBF' if use_pbf else 'MBF'}"
        rows.append(["VI", f"{label}, Ethernet", "0.001", error(idle, idle, name, None, use_pbf)])
        rows.append(
            [
                "VI",
                f"{label}, uplink full of acks",
                paper,
                error(uplink, "rate=10e6", name, None, use_pbf, acks=True),
            ]
        )
    yield table(["Table", "Case", "Published", "Ours"], rows)


def pathrate_figures(seed: int) -> Iterator[str]:
    rows = []
    for figure, load, length, paper in (
        ("4a", 0.2, 2, "capacity is the global mode"),
        ("4b, 10a", 0.8, 2, "global mode below capacity"),
        ("10b", 0.8, 3, "capacity mode fades"),
        ("10c", 0.8, 5, "narrower, below capacity"),
        ("10d", 0.8, 10, "one mode, at the ADR"),
    ):
        link = SimulatedLink(
            "/".join(
                f"rate={rate}e6,load={load * (rate < 100)},queue=1" for rate in _PATHRATE_PATH
            ),
            seed,
        )
        rates = np.array(
            [
                t.rate_bps
                for t in link.exchange([BurstSpec(Role.TRAIN, length, 1500, 0, 30_000_000)] * 1000)
            ]
        )
        modes = ", ".join(f"{mode.centre / 1e6:.0f}" for mode in localmodes.find(rates, 2e6)[:3])
        at_capacity = np.mean(np.abs(rates / 40e6 - 1) < kde.WIDTH)
        spread = np.subtract(*np.quantile(rates, (0.75, 0.25))) / 1e6
        rows.append(
            [figure, f"{load:.0%}", length, paper, modes, f"{at_capacity:.0%}", f"{spread:.1f}"]
        )
    yield table(
        [
            "Figure",
            "Load",
            "Packets",
            "Published",
            "Strongest modes, Mb/s",
            "Near 40 Mb/s",
            "Quartile range, Mb/s",
        ],
        rows,
    )
    adr = 100.0
    for rate in _PATHRATE_PATH[1:]:
        adr = min(adr, adr * rate / (adr + 0.8 * rate))
    yield f"The paper's fluid model puts the ADR at {adr:.1f} Mb/s."


def _given_the_capacity(name: str, spec: str, rate_bps: float, seed: int) -> float:
    run = Run(SimulatedLink(spec, seed), Budget(10**12, 10**9), seed)
    plans, available = (
        (spruce.pair_plans, spruce.available)
        if name == "spruce"
        else (igi.train_plans, igi.available)
    )
    run.drive(lambda probing: plans(probing, rate_bps))
    return max(0, (available(run.probing.bursts, rate_bps) or (0, 0))[0])


def kang_table(seed: int) -> Iterator[str]:
    rows = []
    for megabits, papers in (
        (1.5, (8.6, 46.5, 27.9, 84.5)),
        (5, (8.3, 40.1, 23.4, 90.0)),
        (10, (10.1, 40.9, 26.9, 89.0)),
        (15, (7.7, 38.5, 24.5, 83.1)),
    ):
        rate_bps, row = megabits * 1e6, [str(megabits)]
        spec = f"rate=100e6,delay=0.01/rate={rate_bps},load=0.85,size=840,queue=2,delay=0.02"
        for name, paper in zip(("kang", "pathload", "spruce", "igi"), papers, strict=True):
            estimated_bps = [
                _given_the_capacity(name, spec, rate_bps, run_seed)
                if name in ("spruce", "igi")
                else simulator.probe(name, spec, run_seed, seconds=1000)[0].available_bps or 0
                for run_seed in range(seed, seed + 5)
            ]
            row.append(
                f"{paper}% / {np.abs(np.array(estimated_bps) / (0.15 * rate_bps) - 1).mean():.0%}"
            )
        rows.append(row)
    yield table(["Capacity, Mb/s", "Kang", "Pathload", "Spruce", "IGI"], rows)


def good_sample_share(length: int, load: float, count: int, seed: int = 1) -> float:
    """How many bulks cross one link with Poisson traffic untouched, arriving at its own rate."""
    link, packet_ns = (
        SimulatedLink(f"rate=12e6,load={load},size=1500,queue=9", seed, 0, 0, 0),
        10**6,
    )
    pause_ns = round(8 * (length + 1) * packet_ns / (1 - load) ** 2)
    bulks = link.exchange([BurstSpec(Role.TRAIN, length + 1, 1500, packet_ns, pause_ns)] * count)
    return float(
        np.mean(
            [bulk.delay_ns.max() < simulator.CLOCK_OFFSET_NS + packet_ns + 100 for bulk in bulks]
        )
    )


def pbprobe_figure(seed: int) -> Iterator[str]:
    cases = ((1, 0.1), (1, 0.3), (1, 0.6), (1, 0.9), (10, 0.1), (10, 0.3), (10, 0.5), (50, 0.05))
    rows = [
        [
            length,
            load,
            f"{math.exp(length * load) / (1 - load):.1f}",
            f"{1 / good_sample_share(length, load, 3000 if load > 0.8 else 10_000, seed):.1f}",
        ]
        for length, load in cases
    ]
    yield table(["Bulk length", "Load", "Published (equation 14)", "Ours"], rows)


def pathload_ranges(seed: int) -> Iterator[str]:
    rows = []
    for label, spec, truth_bps in (
        ("8.2 Mb/s, 40% full", "rate=1e8,delay=0.01/rate=8.2e6,load=0.4,queue=0.2", 4.92e6),
        ("12.4 Mb/s, 70% full", "rate=1e8,delay=0.04/rate=12.4e6,load=0.7,queue=0.2", 3.72e6),
        (
            "155 Mb/s, 52% full, then 100 Mb/s",
            "rate=1e9,delay=0.04/rate=155e6,load=0.52/rate=1e8,load=0.05",
            74.4e6,
        ),
    ):
        runs = [
            simulator.probe("pathload", spec, run_seed, seconds=300)[0]
            for run_seed in range(seed, seed + 12)
        ]
        low, high = np.array(
            [(run.available_low_bps, run.available_high_bps) for run in runs], float
        ).T
        held = np.count_nonzero((low <= truth_bps) & (truth_bps <= high))
        rows.append(
            [
                label,
                f"{truth_bps / 1e6:.1f}",
                f"{np.median(low) / 1e6:.1f} to {np.median(high) / 1e6:.1f}",
                f"{held} of 12",
            ]
        )
    yield table(["Path", "Available, Mb/s", "Median range", "Ranges that hold it"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    for part in (nettimer_tables, pathrate_figures, kang_table, pbprobe_figure, pathload_ranges):
        print(
            f"## {part.__name__.replace('_', ' ')}", *part(seed), sep="\n\n", end="\n\n", flush=True
        )


if __name__ == "__main__":
    main()
