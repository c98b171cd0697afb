"""What each release wrote still opens, whole. The samples in released/ are their own output."""

import gzip
import importlib
import json
import subprocess
import sys

import pytest
from conftest import ROOT, conforms
from remembered import reading, visited

import nettimer

RELEASED = ROOT / "tests/released"


def holds(new, old):
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return all(holds(*pair) for pair in zip(new, old, strict=True))
    return new == old


@pytest.mark.parametrize("folder", [".", "0.2.0", "0.3.0"])
@pytest.mark.parametrize("name", ["result.json", "kept.json"])
def test_json_results_load_with_every_key(folder, name):
    old = conforms(json.loads((RELEASED / folder / name).read_text()))
    new = json.loads(json.dumps(nettimer.Result.from_dict(old).to_dict()))
    assert holds(new, {key: old[key] for key in old.keys() - {"file", "made_from"}})
    assert len(new["paths"][0]["changes"]) == 1


def test_a_history_of_format_1_opens_whole_and_takes_more(tmp_path):
    """`line` on lab lines of 8 and 2 Mb/s, and then `watch` on one of 50."""
    (file := tmp_path / "h.db").write_bytes(
        gzip.decompress((RELEASED / "0.3.4/history.db.gz").read_bytes())
    )
    old = conforms(json.loads((RELEASED / "0.3.4/history.json").read_text()))
    assert holds(json.loads(json.dumps(nettimer.history(file=file).to_dict())), old)
    visited(file, "new", [reading(3)])
    networks = nettimer.history(file=file, readings=True).networks
    rates_bps = [stored.capacity_bps for network in networks for stored in network.readings]
    assert sorted(rates_bps) == pytest.approx([2e6, 3e6, 8e6, 50e6], rel=0.05)


@pytest.mark.parametrize(
    ("name", "capacity_bps", "peak_bps"),
    [
        ("probe.pcap", 8e6, 0),
        ("probe-shaped.pcap", 5e6, 40e6),
        ("watch.pcapng", 7e6, 0),
        ("0.2.0/probe.pcap", 9e6, 0),
        ("0.2.0/watch.pcapng", 9e6, 0),
        ("0.3.0/probe.pcap", 7e6, 0),
        ("0.3.0/watch.pcapng", 7e6, 0),
    ],
)
def test_saved_captures_give_their_paths_true_rates(name, capacity_bps, peak_bps):
    path = nettimer.analyze(RELEASED / f"{name}.gz").paths[0]
    assert (path.capacity_bps, path.peak_bps or 0) == pytest.approx(
        (capacity_bps, peak_bps), rel=0.03
    )


@pytest.mark.parametrize(
    ("module", "function"),
    [
        ("analysis", "analyze"),
        ("bothways", "line"),
        ("crowd", "summarize"),
        ("downloading", "download"),
        ("hopping", "hops"),
        ("probing", "probe"),
    ],
)
@pytest.mark.parametrize(
    "statement", ["from nettimer.{0} import {1} as old", "old = nettimer.{0}.{1}"]
)
def test_functions_keep_their_import_paths(module, function, statement):
    script = f"import nettimer; {statement}; print(old is nettimer.{{1}})".format(module, function)
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"True\n"


@pytest.mark.parametrize("name", ["Bucket", "BucketKind", "Varies", "Verdict"])
def test_public_classes_import_from_the_module_that_defined_them(name):
    old_module = importlib.import_module("nettimer.estimate.finding")
    assert getattr(old_module, name) is getattr(nettimer, name)
