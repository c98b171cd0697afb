"""A host that browses, as capture records."""

import struct

import links as made
import numpy as np
import synth
from synth import B

import nettimer

RATE = 23e6
CARD, ROUTER = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")


def browsing(host=B, rate_bps=RATE, start_ns=0, card=CARD):
    """Pages from twelve peers, through a line that sends every 4 ms and a 100 Mb/s LAN."""
    sent = made.bursts(150, 4e8, 12)
    arrived = made.link(made.held(made.link(sent, rate_bps), 4e6), 1e8) + start_ns
    peers, records = np.random.default_rng(1).integers(10, 22, len(sent)), []
    for number, (time_ns, peer) in enumerate(zip(arrived.tolist(), peers.tolist(), strict=True)):
        src = f"2001:db8:1::{peer}" if ":" in host else f"192.0.2.{peer}"
        body = synth.udp(struct.pack(">Q", number + 1), (443, 40000 + peer))
        down = synth.ethernet(synth.ip(body, 17, src, host, 1500, number + 1, 55))
        records.append((synth.START_NS + round(time_ns), card + ROUTER + down[12:], 1514))
        if number % 8 == 0:
            body = synth.udp(struct.pack(">Q", number + 1), (40000 + peer, 443))
            up = synth.ethernet(synth.ip(body, 17, host, src, None, number + 1, 64))
            records.append((records[-1][0] + 20_000, ROUTER + card + up[12:], len(up)))
    return records


def analyzed(*records, **options):
    return nettimer.analyze(
        synth.pcap(sorted(record for part in records for record in part)), **options
    )


def down(result):
    return {link.host: link for link in result.links if link.direction == "down"}
