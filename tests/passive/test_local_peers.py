"""Who is behind a line: local peers, one line under several addresses, and sleep."""

import struct

import numpy as np
import pytest
import synth
from conftest import cli
from pages import CARD, RATE, ROUTER, analyzed, browsing, down
from synth import B6, START_NS, ethernet, ip, tcp, udp

import nettimer

HOME = "192.168.1.10"


def copy_from(peer, ttl, rtt_ns, start_ns=6 * 10**9):
    """A file at 900 Mb/s, after a handshake if its RTT is given."""

    def record(time_ns, is_down, size, **fields):
        ends, ports = ((HOME, peer), (4000, 445)) if not is_down else ((peer, HOME), (445, 4000))
        packet = ip(
            tcp(ports=ports, **fields), 6, *ends, size, time_ns % 65536, ttl if is_down else 64
        )
        return START_NS + start_ns + time_ns, ethernet(packet), size + 14

    records = (
        [record(0, False, 40, flags=2), record(rtt_ns, True, 40, flags=0x12)] if rtt_ns else []
    )
    for number, time_ns in enumerate(synth.bursts_ns(9e8, 1500, 100, 30, 3e7)):
        records.append(record(round(time_ns), True, 1500, seq=1 + 1460 * number))
    return records


@pytest.mark.parametrize(
    ("peer", "ttl", "rtt_ns"),
    [
        ("192.168.20.5", 63, 400_000),
        ("192.168.20.5", 63, 3_000_000),
        ("192.168.20.5", 127, 0),
        ("198.51.100.200", 64, 400_000),
        ("198.51.100.200", 61, 300_000),
    ],
)
def test_a_local_copy_is_no_part_of_the_link(peer, ttl, rtt_ns, save):
    records = sorted(browsing(HOME) + copy_from(peer, ttl, rtt_ns))
    result = analyzed(records)
    assert down(result)[HOME].capacity_bps == pytest.approx(RATE, rel=0.03)
    copy = result.paths[0]
    assert (copy.capacity_bps, copy.limit) == (pytest.approx(9e8, rel=0.03), "before_line")
    assert cli("analyze", save(synth.pcap(records)), "--expect", "500M").returncode == 3


def test_a_far_peer_behind_a_hypervisor_still_crosses_the_link():
    assert list(down(analyzed(copy_from("198.51.100.200", 255, 20_000_000)))) == [HOME]


def shared_out(hosts):
    """The same pages, each packet for one of the hosts, which are given with their cards."""
    whole = [browsing(host, card=card) for host, card in hosts]
    which = np.random.default_rng(2).integers(0, len(hosts), len(whole[0]))
    return [whole[host][at] for at, host in enumerate(which)]


def test_a_household_has_one_link():
    hosts = [(f"192.168.1.{n}", CARD[:4] + bytes([1, n])) for n in range(10, 14)]
    (line,) = down(analyzed(shared_out(hosts))).values()
    assert line.addresses == [host for host, _ in hosts]
    assert line.capacity_bps == pytest.approx(RATE, rel=0.03)


def test_a_phones_addresses_share_a_link_with_no_link_layer():
    records = shared_out([(host, CARD) for host in (HOME, B6, "2001:db8:2::77")])
    result = nettimer.analyze(synth.pcap([(t, f[14:], w - 14) for t, f, w in records], link=101))
    (line,) = down(result).values()
    assert (len(line.addresses), line.capacity_bps) == (3, pytest.approx(RATE, rel=0.03))


def test_both_sides_of_a_nat_count_once():
    inside, outside = browsing(HOME, start_ns=30_000), browsing("203.0.113.9", card=ROUTER[::-1])
    (line,) = down(analyzed(inside, outside)).values()
    assert (line.addresses, line.packets) == ([HOME, "203.0.113.9"], 1800)
    assert line.capacity_bps == pytest.approx(RATE, rel=0.03)


def test_a_vpn_and_its_carrier_count_once():
    plain, sealed = browsing("10.8.0.2", card=bytes(6)), []
    for number, (time_ns, _, wire) in enumerate(plain):
        ends = ("203.0.113.7", HOME)[:: 1 if wire == 1514 else -1]
        packet = ip(
            udp(struct.pack(">Q", number)), 17, *ends, wire + 18, number, 50 + 14 * (wire < 99)
        )
        sealed.append((time_ns - 9_000, CARD + CARD + ethernet(packet)[12:], wire + 32))
    (line,) = down(analyzed(plain, sealed)).values()
    assert (line.addresses, line.bytes) == (["10.8.0.2", HOME], 1800 * 1532)
    assert line.capacity_bps == pytest.approx(RATE * 1532 / 1500, rel=0.03)


@pytest.mark.parametrize("later_bps", [9e6, 41e6])
def test_after_sleep_the_link_may_be_another(later_bps):
    result = analyzed(browsing(), browsing(rate_bps=later_bps, start_ns=3600 * 10**9))
    (line,) = down(result).values()
    assert line.capacity_bps == pytest.approx(later_bps, rel=0.03)


def test_an_old_figure_does_not_outlive_sleep():
    stream = synth.datagrams(3600e9 + np.arange(900) * 5e6, src="203.0.113.5")
    (line,) = down(analyzed(browsing(), stream)).values()
    assert (line.capacity_bps, line.low_bps) == (None, pytest.approx(1.92e6, rel=0.1))
