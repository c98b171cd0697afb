"""Which holes in TCP's sequence were losses."""

import numpy as np
import pytest
import synth
from synth import START_NS, ethernet, ip, pcap, stamp, tcp

from nettimer.flows import losses


@pytest.mark.parametrize("clue", ["identifier", "timestamp"])
@pytest.mark.parametrize(("fate", "lost"), [("overtaken", 0), ("resent", 10)])
def test_a_reordered_packet_is_no_loss(save, clue, fate, lost):
    numbers = np.arange(200)
    arrived_ms = 2 * numbers + 9 * (numbers % 20 == 5)
    sent_ms = 2 * numbers if fate == "overtaken" else arrived_ms
    records = []
    for number, arrived, sent in zip(
        *(c.tolist() for c in (numbers, arrived_ms, sent_ms)), strict=True
    ):
        options, ident = (stamp(sent), 0) if clue == "timestamp" else (b"", 65_500 + sent)
        segment = tcp(number * (1460 - len(options)), options=options)
        frame = ethernet(ip(segment, 6, size=1500, ident=ident))
        records.append((START_NS + arrived * 10**6, frame, 1514))
    detected = losses.on_arrival(synth.direction(save(pcap(sorted(records)))))
    assert (np.count_nonzero(detected.is_lost) if detected else 0) == lost
