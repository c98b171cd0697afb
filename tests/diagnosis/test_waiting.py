"""Who waited and for how long, in dialogues whose every packet is known."""

import struct

import pytest
import synth
from dialogue import ACK, CLIENT, MSS, PUSH, SERVER, Dialogue, pcap

import nettimer
from nettimer.report import transfers

OTHER = "192.0.2.9"


def transfer_of(*parts, src=SERVER):
    return next(path for path in nettimer.analyze(pcap(*parts)).paths if path.src == src).transfer


def seconds(transfer, part):
    return transfer.spent_ns.get(part, 0) / 1e9


def slow_page(**where):
    return Dialogue(**where).open().ask(think=3).reply(2000)


def test_a_small_reply_after_a_long_wait():
    result = nettimer.analyze(pcap(slow_page()))
    (transfer,) = (path.transfer for path in result.paths if path.transfer)
    assert (transfer.cause, transfer.delivered_bytes) == ("server_wait", 2000)
    assert seconds(transfer, "server_wait") == pytest.approx(3, abs=0.002)
    assert transfer.waited_ns / 1e9 == pytest.approx(3.08, abs=0.002)
    assert transfer.throughput_bps is None


def test_time_that_connections_share_counts_once():
    both = transfer_of(slow_page(), slow_page(now=1, port=40001))
    assert both.waited_ns / 1e9 == pytest.approx(4.08, abs=0.002)


def test_ports_that_are_used_again():
    later = Dialogue(now=20)
    later.seq = [77_000, 5]
    both = transfer_of(slow_page(), later.open().ask(think=3).reply(2000))
    assert (both.delivered_bytes, both.retransmitted_share) == (4000, 0)
    assert seconds(both, "server_wait") == pytest.approx(6, abs=0.004)


def test_a_person_who_reads_is_not_waiting():
    assert transfer_of(slow_page().wait(30).ask().reply(2000)).waited_ns < 3.13e9


def test_greetings_between_the_request_and_its_reply():
    transfer = transfer_of(Dialogue().open().ask().reply(500).wait(4).reply(30_000))
    assert seconds(transfer, "server_wait") == pytest.approx(4, abs=0.002)


def test_the_wait_after_an_upload_is_the_uploads():
    talk = Dialogue().open()
    for _ in range(100):
        talk.packet(0, MSS).wait(talk.rtt).packet(1).wait(1e-4)
    transfer = transfer_of(talk.ask(think=12).reply(60), src=CLIENT)
    assert seconds(transfer, "server_wait") == pytest.approx(12, abs=0.002)


def idlers():
    def begun(port):
        return Dialogue(server=OTHER, port=port).open().ask().reply(3000)

    poll, pings, news = map(begun, range(41000, 41003))
    for _ in range(6):
        poll.ask(think=25).reply(1200)
        pings.wait(20).ask(40).reply(40)
        news.wait(7).reply(400).wait(3).ask(90, think=4).reply(1500)
    return poll, pings, news, begun(41003).ask(35, think=60).reply(39)


@pytest.mark.parametrize("idler", idlers(), ids=("poll", "pings", "news", "goodbye"))
def test_idle_connections_keep_nobody_waiting(idler):
    result = nettimer.analyze(pcap(idler, slow_page()))
    assert [path.src for path in result.paths if path.transfer] == [SERVER]


def test_a_trickle_with_a_last_byte_has_its_breakdown_but_is_no_finding():
    feed = Dialogue(server=OTHER).open().ask()
    for _ in range(200):
        feed.reply(40).wait(1)
    result = nettimer.analyze(pcap(feed.packet(1, flags=ACK | 1), slow_page()))
    fed = next(path for path in result.paths if path.src == OTHER)
    assert (fed.transfer.cause, [found.src for found in result.findings]) == ("sender", [SERVER])
    assert fed.low_bps < 100_000  # packets that each came alone show no speed


def test_the_longest_wait_leads_and_not_the_largest():
    large = Dialogue(server=OTHER).open().ask().reply(900_000)
    assert transfers.longest(nettimer.analyze(pcap(large, slow_page()))).src == SERVER


def unanswered(**where):
    talk = Dialogue(**where).syn()
    for pause in (1, 2):
        talk.wait(pause).syn(seq=1000)
    return talk


def page(**where):
    return Dialogue(**where).open().ask().reply(2000)


def test_another_address_was_tried_first():
    dead = unanswered(server=synth.A6, client=synth.B6)
    assert seconds(transfer_of(dead, page(now=5)), "connect_wait") == pytest.approx(5, abs=0.002)
    assert transfer_of(dead, page(now=30)) is None


def test_a_blocked_tracker_delays_no_other_page():
    meanwhile = page(now=2, server="192.0.2.10", port=40002)
    assert transfer_of(unanswered(server=OTHER, port=40001), meanwhile, page(now=4)) is None


def lookup(asked, answered, resolver=OTHER):
    def datagram(now, *ends, ttl):
        ports = (50000, 53) if ends[0] == CLIENT else (53, 50000)
        frame = synth.ethernet(
            synth.ip(synth.udp(bytes(12) + b"\3cdn\7example\0\0\1\0\1", ports), 17, *ends, ttl=ttl)
        )
        return synth.START_NS + round(now * 1e9), frame, len(frame)

    answers = [datagram(answered, resolver, CLIENT, ttl=60)] if answered else []
    return [datagram(asked, CLIENT, resolver, ttl=64), *answers]


def test_a_lookup_that_a_second_resolver_answered():
    tries = lookup(0, None), lookup(5, 5.02, "192.0.2.10")
    assert seconds(transfer_of(*tries, page(now=5.021)), "connect_wait") == pytest.approx(5.021)
    assert transfer_of(*tries, page(now=7)) is None


def test_a_window_that_shuts_in_an_ack_with_a_sack_block():
    talk = Dialogue().open().ask().reply(80_000)
    block = struct.pack(">BBBBII", 1, 1, 5, 10, talk.seq[1] - 100, talk.seq[1])
    talk.wait(0.03).packet(0, window=0, options=block).wait(2).packet(0).wait(talk.rtt)
    assert seconds(transfer_of(talk.reply(80_000)), "receiver") == pytest.approx(2.07, abs=0.002)


def test_a_receiver_that_holds_its_ack_while_its_shrunk_window_is_full():
    talk = Dialogue().open().ask().reply(60 * MSS).packet(0, window=34).wait(0.001)
    for _ in range(3):  # they fill 34 units of 128 bytes
        talk.packet(1, MSS)
    talk.wait(0.2).packet(0).wait(talk.rtt)
    assert seconds(transfer_of(talk.reply(80_000)), "receiver") == pytest.approx(0.24, abs=0.002)


def test_a_silence_in_mid_message_without_a_sign_has_no_cause():
    talk = Dialogue().open().ask()
    for _ in range(2):
        for _ in range(50):
            talk.wait(2e-4).packet(1, MSS).wait(1e-6).packet(0)
        talk.wait(4)
    transfer = transfer_of(talk)
    assert (transfer.cause, transfer.savable_ns) == (None, None)
    assert seconds(transfer, "unexplained") == pytest.approx(4, abs=0.03)


def test_a_black_hole_that_never_mends():
    talk = Dialogue().open().ask()
    talk.seq[1] += 2 * MSS
    talk.packet(1, 700, ACK | PUSH).seq[1] = 9001
    assert transfer_of(talk.packet(0).wait(10).packet(0, flags=ACK | 1)).cause == "mtu"


def test_an_echo_that_is_frozen_times_no_round_trip():
    talk = Dialogue().open().ask()
    frozen = talk.latest_tsval(1)
    for _ in range(300):
        talk.wait(0.02).packet(1, MSS, echo=frozen).wait(1e-6).packet(0)
    transfer = transfer_of(talk)
    assert transfer.rtt_ns == pytest.approx(40e6, rel=0.01)
    assert (transfer.loaded_rtt_ns or 0) < 50e6


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_loopback_has_a_round_trip(host):
    transfer = transfer_of(slow_page(server=host, client=host), src=host)
    assert (transfer.cause, transfer.rtt_ns) == ("server_wait", pytest.approx(40e6, rel=0.01))


@pytest.mark.parametrize("rtt", [0.3, 0.6])
def test_flights_a_round_trip_apart_with_nothing_to_time_it_by(rtt):
    talk = Dialogue(rtt=rtt, stamps=False)
    talk.ttls = 64, 64
    for _ in range(60):
        talk.reply(2000, rate_bps=1e9).wait(rtt)
    path = nettimer.analyze(pcap(talk)).paths[0]
    assert (path.transfer.rtt_ns, path.transfer.cause) == (None, None)
    assert path.low_bps < 3 * 2104 * 8 / rtt
