"""Real programs through Linux's own shapers. The truth is the rate that each was set to."""

import json

import pytest
from conftest import CAPTURES

import nettimer

FOLDER = CAPTURES / "linux"
CASES = [json.loads(line) for line in (FOLDER / "truth.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_rate_is_right_or_only_bounded(case):
    result = nettimer.analyze(FOLDER / f"{case['name']}.{case['ends'][0]}.pcap.gz")
    path, truth_bps = next(p for p in result.paths if p.src == case["src"]), case["capacity_bps"]
    if case["measurable"] or path.capacity_bps:
        assert path.capacity_bps == pytest.approx(truth_bps, rel=0.02)
    assert (path.low_bps or 0) <= 1.01 * truth_bps and not path.bucket


def test_encrypted_acks_give_no_throughput():
    """What was sent is not what arrived."""
    path = nettimer.analyze(FOLDER / "quic.snd.pcap.gz").paths[0]
    assert (path.method, path.estimators) == ("sbpp", ("ack_spacing",))
    assert path.transfer.throughput_bps is None
