"""Captures of known capacity, and their parts, as the sample windows that the estimators get.

A source is a folder from `tools.fresh`, or a file of JSON lines with `file`, `owner`,
`capacity_bps`, and `src` or `dst` or both. With only `dst` it labels that host's link. `sender`
may name the sender's capture. `is_steady: false` keeps a capture whole, as a bucket's must be.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from nettimer import analyze
from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.capture import packets as p
from nettimer.capture.files.reader import read_packets
from nettimer.capture.frames.decode import Decoder
from nettimer.flows.direction import Direction
from nettimer.flows.send_times import SendTimes
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.passive.access_links import pooling
from nettimer.passive.methods import auto
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis, to_estimate

PARTS = (0, 1), (0, 0.5), (0.5, 1), (0.25, 0.5), (0.05, 1), (0, 0.25), (0.5, 0.75), (0.75, 1)
_PEERS = 4  # of those that a host browses: short conversations fail in ways of their own
_UNSTEADY = "cellular", "boost", "shaper", "policer"  # a part has another true rate


class Label(NamedTuple):
    file: str
    owner: str
    capacity_bps: float
    src: str = ""
    dst: str = ""
    sender: str = ""
    is_steady: bool = True

    @property
    def is_lab(self) -> bool:
        return self.owner.startswith("lab ")


def _of_the_lab(folder: Path) -> Iterator[Label]:
    for case in map(json.loads, (folder / "truth.jsonl").read_text().splitlines()):
        rcv, snd = (str(folder / f"{case['name']}.{end}.pcap.gz") for end in ("rcv", "snd"))
        family = case["family"]
        label = Label(rcv, f"lab {family}", case["capacity_bps"], case["src"], case["dst"])
        label = label._replace(is_steady=family not in _UNSTEADY)
        if family == "handover":  # it has two capacities
            continue
        if family == "browse" or "browse" in case.get("traffic", ()):
            yield label._replace(src="")
            peers = [path.src for path in analyze(rcv).paths if path.dst == label.dst]
            yield from (label._replace(src=peer) for peer in peers[:_PEERS])
        elif Path(snd).exists():
            yield from (label, label._replace(file=snd), label._replace(sender=snd))


def labels(source: Path) -> list[Label]:
    if source.is_dir():
        return list(_of_the_lab(source))
    return [Label(**json.loads(line)) for line in source.read_text().splitlines()]


def _estimated(label: Label, packets: Array, is_data: Array, is_back: Array) -> list[SampleWindow]:
    """The windows that the estimators are given.

    All are declined, so no weight picks among them.
    """
    recorded, options = list[SampleWindow](), Options(two_ended=bool(label.sender))

    def record(samples: Samples, traffic: Traffic, explain: bool) -> CapacityEstimate:
        recorded.append(SampleWindow(samples, traffic))
        return CapacityEstimate(reason_code=ReasonCode.SCATTERED, explains_all=True)

    with mock.patch.object(auto, "estimate_capacity", record):
        if label.src:
            halves = p.select(packets, is_data), p.select(packets, is_back)
            for part in to_estimate(*halves, (Analysis(), Analysis())):
                data, back = Direction.both(*part)
                if len(data):
                    auto.assess(data, back, options.two_ended)
        else:
            own = is_data | is_back
            pooling.read(
                [pooling.as_one_conversation(p.select(packets, own), is_back[own])], options
            )
    return recorded


def windows(label: Label) -> Iterator[tuple[SampleWindow, float]]:
    """Each part's longest window, and its share of the label: the whole is worth all parts."""
    pairs = p.HostPairs()
    packets = p.join(list(read_packets(label.file, Decoder(p.Tally(), pairs))))
    if label.sender:
        SendTimes(read_packets(label.sender, Decoder(p.Tally(), p.HostPairs()))).mark(packets)
    keys, which = np.unique(packets["pair"], return_inverse=True)
    is_forward, is_backward = (
        np.array([label.src in ("", src) and label.dst in ("", dst) for src, dst in ends])[which]
        for ends in ([pairs.hosts(key)[::way] for key in keys.tolist()] for way in (1, -1))
    )
    is_reversed = packets["flags"] & p.REVERSED != 0
    is_data = np.where(is_reversed, is_backward, is_forward)
    is_back = np.where(is_reversed, is_forward, is_backward) & ~is_data
    for start, stop in PARTS if label.is_steady else PARTS[:1]:
        part = slice(int(start * len(packets)), int(stop * len(packets)))
        if recorded := _estimated(label, packets[part], is_data[part], is_back[part]):
            share = (
                1 if not label.is_steady else 1 / 2 / (len(PARTS) - 1 if stop - start < 1 else 1)
            )
            yield max(recorded, key=lambda window: window.count), share
