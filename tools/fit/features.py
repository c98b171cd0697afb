"""Rewrite `features.csv.gz`, the table that fusion's weights are fitted to. It holds no packets.

python -m tools.fit.features FOLDER...

`labelled.py` describes the folders. A row is one candidate rate in one part of a capture. Run this
after any change to an estimator or a model, and then `tools.fit.refit`.
"""

import argparse
import csv
import gzip
import io
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators.fusion import weights
from nettimer.estimators.fusion.ranking import Ranking
from nettimer.estimators.pipeline import MIN_SAMPLES, run_estimators
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.passive.methods import auto
from tools.fit import labelled

TABLE = Path(__file__).with_name("features.csv.gz")
NAMES = [name for name in weights.FITTED if name != "intercept"]
Row = dict[str, object]


def _longest_window(part: labelled.Part) -> SampleWindow | None:
    """Of those that the estimators are given. All are declined, so no weight picks among them."""
    windows = list[SampleWindow]()

    def record(samples: Samples, traffic: Traffic, explain: bool) -> CapacityEstimate:
        windows.append(SampleWindow(samples, traffic))
        return CapacityEstimate(reason_code=ReasonCode.SCATTERED, explains_all=True)

    with mock.patch.object(auto, "estimate_capacity", record):
        part.estimate()
    usable = (w for w in windows if w.count >= MIN_SAMPLES and np.ptp(w.samples.time_ns))
    return max(usable, key=lambda window: window.count, default=None)


def rows_of(label: labelled.Label) -> list[Row]:
    """The whole capture has half of the label's share, and its parts the other half."""
    rows, others = list[Row](), len(labelled.PARTS) - 1
    for part in labelled.parts(label):
        if not (window := _longest_window(part)):
            continue
        ranking = Ranking(run_estimators(window), window)
        share = 1 if not label.is_steady else 1 / 2 if part.span == (0, 1) else 1 / 2 / others
        name = "{} {}>{} {}-{}".format(label.name, label.src, label.dst, *part.span)
        for candidate in ranking.candidates if ranking.weights is weights.FITTED else ():
            error = abs(candidate.lead.rate_bps / label.capacity_bps - 1)
            values = {key: candidate.features.get(key, 0) for key in NAMES}
            numbers = {"share": share, "error": error, **values}
            rounded = {key: f"{value:.3g}" for key, value in numbers.items()}
            rows.append({"owner": label.owner, "window": name, **rounded})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    labels = [label for folder in parser.parse_args().folders for label in labelled.labels(folder)]
    with ProcessPoolExecutor() as pool:
        rows = [row for own in pool.map(rows_of, labels, chunksize=4) for row in own]
    if len({row["window"] for row in rows}) < len(NAMES):
        parser.error(f"{len(NAMES)} weights need at least as many captures. Add more folders.")
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    TABLE.write_bytes(gzip.compress(text.getvalue().encode(), mtime=0))
    print(f"{len(rows):,} candidates from {len(labels):,} labelled captures")


if __name__ == "__main__":
    main()
