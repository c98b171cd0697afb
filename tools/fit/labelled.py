"""Captures of known capacity, whole and in parts.

A source is a folder. One with a `truth.jsonl` is from `tools.fresh` or `tools.guest.record`. In any
other, the files that `sources.tsv` lists are other people's captures. There, a row without `src`
labels the access link of the `dst` addresses, and one that is not `steady` is never cut into parts.
"""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nettimer import analyze
from nettimer.capacity import CapacityEstimate
from nettimer.capture import packets as p
from nettimer.capture.files.reader import read_packets
from nettimer.capture.frames.decode import Decoder
from nettimer.flows.direction import Direction
from nettimer.flows.send_times import SendTimes
from nettimer.passive.access_links import pooling
from nettimer.passive.methods import auto
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis, to_estimate
from nettimer.tracking.tracker import CapacityTracker

SOURCES = Path(__file__).with_name("sources.tsv")
PARTS = (0, 1), (0, 0.5), (0.5, 1), (0.25, 0.5), (0.05, 1), (0, 0.25), (0.5, 0.75), (0.75, 1)
RIGHT, WRONG = 0.1, 0.2  # errors; between them a figure is near
GRADES = "right", "near", "wrong", "declined"
_PEERS = 4  # of those that a host browses: short conversations fail in ways of their own
# A part of these has another true rate.
_UNSTEADY = "cellular", "boost", "shaper", "policer", "police"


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

    @property
    def name(self) -> str:
        return Path(self.file).name.split(".pcap")[0] + "+snd" * bool(self.sender)


class Part(NamedTuple):
    label: Label
    span: tuple[float, float]  # of the capture's packets
    pieces: list[tuple[Direction, Direction]]  # the data, and what came back

    def estimate(self) -> CapacityEstimate:
        """As `analyze` makes it, before paths and links are compared."""
        options, tracker = Options(two_ended=bool(self.label.sender)), CapacityTracker()
        for data, back in self.pieces:
            if self.label.src:
                evidence: auto.Evidence | None = auto.assess(data, back, options.two_ended)
            else:
                evidence = pooling.assess(data, back, options, is_down=True, has_moved=True)
            for estimate in evidence.estimates if evidence else ():
                tracker.add(estimate)
        return tracker.latest()

    def grade(self) -> str:
        estimate, label = self.estimate(), self.label
        if estimate.capacity_bps:
            return grade(abs(estimate.capacity_bps / label.capacity_bps - 1))
        is_too_high = label.is_steady and (estimate.low_bps or 0) > (1 + RIGHT) * label.capacity_bps
        return "wrong" if is_too_high else "declined"


def grade(error: float) -> str:
    return "right" if error <= RIGHT else "near" if error <= WRONG else "wrong"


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


def labels(folder: Path) -> list[Label]:
    if (folder / "truth.jsonl").exists():
        return list(_of_the_lab(folder))
    with open(SOURCES) as file:
        return [
            Label(str(path), row["repository"], float(row["capacity_bps"]), row["src"], row["dst"])
            ._replace(is_steady=row["steady"] == "yes")
            for row in csv.DictReader(file, delimiter="\t")
            if (path := folder / row["file"]).exists()
        ]  # fmt: skip


def parts(label: Label, count: int = len(PARTS)) -> Iterator[Part]:
    """The whole, and then its parts, up to `count` in all."""
    pairs = p.HostPairs()
    packets = p.join(list(read_packets(label.file, Decoder(p.Tally(), pairs))))
    if label.sender:
        SendTimes(read_packets(label.sender, Decoder(p.Tally(), p.HostPairs()))).mark(packets)
    keys, which = np.unique(packets["pair"], return_inverse=True)
    is_forward, is_backward = (
        np.array([label.src in ("", src) and dst in label.dst.split() for src, dst in ends])[which]
        for ends in ([pairs.hosts(key)[::way] for key in keys.tolist()] for way in (1, -1))
    )
    is_reversed = packets["flags"] & p.REVERSED != 0
    is_data = np.where(is_reversed, is_backward, is_forward)
    is_back = np.where(is_reversed, is_forward, is_backward) & ~is_data
    if not label.src:
        pooling.as_one_conversation(packets, is_back)
    for start, stop in PARTS[: count if label.is_steady else 1]:
        rows = slice(int(start * len(packets)), int(stop * len(packets)))
        halves = (p.select(packets[rows], mask[rows]) for mask in (is_data, is_back))
        pieces = to_estimate(next(halves), next(halves), (Analysis(), Analysis()))
        yield Part(label, (start, stop), [Direction.both(*both) for both in pieces if len(both[0])])
