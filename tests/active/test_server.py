"""The server and client on loopback."""

import contextlib
import json
import signal
import socket
import struct
import subprocess
import sys
import threading

import numpy as np
import pytest
from conftest import ROOT, cli, conforms, need
from hypothesis import given
from hypothesis import strategies as st

import nettimer
from nettimer.active import packet, sockets
from nettimer.active.session import channel, client, control
from nettimer.active.session.channel import Channel
from nettimer.active.session.control import Framer, ProtocolError
from nettimer.active.session.server import Server
from nettimer.active.session.turn import Limits
from nettimer.live import sharing
from nettimer.models.bursts import BurstSpec, Role

HOST, KEY = "127.0.0.1", b"0123456789abcdef0123456789abcdef"
QUICK = {"max_bytes": 200_000, "max_time_s": 10}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=10),
    max_leaves=20,
)


@contextlib.contextmanager
def serving(**options):
    server = Server(0, **options)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.stop()


@contextlib.contextmanager
def impostor(behave):
    def answer():
        with listener.accept()[0] as stream, contextlib.suppress(nettimer.NettimerError):
            behave(Channel(stream))

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        yield listener.getsockname()[1]


def session(server, on_queued=print):
    return contextlib.closing(
        client.Session(client.open_channel(HOST, server.port, None, "probe"), 0, on_queued)
    )


def failure(port, **options):
    with pytest.raises(nettimer.NettimerError) as caught:
        nettimer.probe(HOST, port=port, **QUICK | options)
    return caught.value


def test_both_directions_with_a_key(key_file):
    with serving(key=KEY, bind=HOST) as server:
        result = nettimer.probe(HOST, port=server.port, key_file=key_file, **QUICK)
    assert len(conforms(result.to_dict())["paths"]) == 2
    assert all(path.packets - path.probe.packets_lost > 20 for path in result.paths)
    assert sum(path.probe.bytes_sent for path in result.paths) <= QUICK["max_bytes"]


def test_without_a_key_it_listens_only_on_loopback():
    with serving() as server:
        assert {listener.stream.getsockname()[0] for listener in server.listeners} <= {HOST, "::1"}


@pytest.mark.parametrize(
    ("theirs", "ours", "says"),
    [(KEY, KEY[::-1], "is wrong"), (KEY, None, "needs a key"), (None, KEY, "has no key")],
)
def test_keys_that_differ(theirs, ours, says):
    with serving(key=theirs, bind=HOST) as server:
        assert says in failure(server.port, key=ours).message


@pytest.mark.parametrize(
    "saved", [KEY + b"\r\n", b"\xef\xbb\xbf" + KEY, (KEY.decode() + "\r\n").encode("utf-16")]
)
def test_a_key_is_the_same_however_it_was_saved(save, saved):
    assert control.read_key(save(saved)) == KEY


def test_no_server_offers_the_single_ended_probes():
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        error = failure(closed.getsockname()[1])
    assert error.code == "no_server" and "--via icmp" in error.message


def grant_then(action):
    def behave(peer):
        peer.send("hello", version=1, nonce="n", keyed=False)
        peer.receive("hello")
        peer.send("welcome")
        peer.send(
            "grant",
            session=1,
            max_time_ns=10**10,
            max_bytes=10**6,
            max_rate_bps=10**9,
            room_packets=9,
        )
        action(peer)

    return behave


@pytest.mark.parametrize(
    ("behave", "code"),
    [
        (lambda peer: peer.send("hello", version=2), "version"),
        (lambda peer: peer.socket.sendall(b"SSH-2.0-OpenSSH\r\n"), "protocol"),
        (grant_then(lambda peer: peer.poll(9)), "udp_blocked"),
        (grant_then(lambda peer: None), "server_lost"),
    ],
)
def test_each_failure_has_its_own_message(behave, code):
    with impostor(behave) as port:
        assert failure(port).code == code


def test_a_replayed_greeting_is_refused():
    with serving(key=KEY, bind=HOST) as server:
        first, second = (Channel(socket.create_connection((HOST, server.port))) for _ in "12")
        nonce, _ = first.receive("hello")["nonce"], second.receive("hello")
        hello = {
            "version": 1,
            "nonce": "c",
            "job": "probe",
            "proof": control.proof(KEY, "hello", nonce, "c").hex(),
        }
        with first.socket, second.socket:
            first.send("hello", **hello)
            first.receive("welcome")
            second.send("hello", **hello)
            with pytest.raises(nettimer.NettimerError, match="key is wrong"):
                second.receive("welcome")


def test_a_replayed_or_altered_frame_is_refused():
    sender = Framer()
    sender.use_keys(b"k", b"")
    frame = sender.pack({"type": "send"})
    for second in (frame, sender.pack({"type": "send"}).replace(b"send", b"sent")):
        receiver = Framer()
        receiver.use_keys(b"", b"k")
        receiver.feed(frame + second)
        assert receiver.next() == {"type": "send"}
        with pytest.raises(ProtocolError):
            receiver.next()


def test_no_burst_goes_to_an_address_that_has_not_proved_itself():
    with serving() as server, socket.socket(type=socket.SOCK_DGRAM) as bystander:
        peer = client.open_channel(HOST, server.port, None, "probe")
        hello = bytes(
            packet.Probe(kind=packet.Kind.HELLO, session=peer.receive("grant")["session"])
        )
        bystander.settimeout(5)
        bystander.sendto(hello, (HOST, server.port))
        assert len(bystander.recv(2000)) <= len(hello)
        with peer.socket, pytest.raises(nettimer.NettimerError, match="wrong cookie"):
            peer.send("proof", cookie=7)
            peer.receive("ready")
        with pytest.raises(BlockingIOError):
            bystander.setblocking(False)
            bystander.recv(2000)


def test_the_server_enforces_its_limits():
    with (
        serving(limits=Limits(max_bytes=400_000, max_rate_bps=8_000_000)) as server,
        session(server) as greedy,
    ):
        greedy.rate_bps = 10**12
        link = client.ServerLink(greedy, upstream=False)
        (burst,) = link.exchange([BurstSpec(Role.TRAIN, 200, 1500)])
        assert burst.sent_ns[-1] - burst.sent_ns[0] > 0.5 * (300_000 - 100_000) * 1000
        with pytest.raises(nettimer.NettimerError, match="used up its bytes"):
            link.exchange([BurstSpec(Role.TRAIN, 200, 1500)])
    with (
        serving(limits=Limits(max_time_ns=10**9)) as server,
        session(server) as slow,
        pytest.raises(nettimer.NettimerError, match="used up its time"),
    ):
        client.ServerLink(slow, upstream=False).exchange(
            [BurstSpec(Role.PAIR, 2, 1500, 0, 3 * 10**9)]
        )


def test_clients_queue_and_are_informed():
    with serving(limits=Limits(max_waiting=1)) as server, session(server) as first:

        def while_queued(ahead):
            replies.append((ahead, failure(server.port).code))
            first.close()

        replies = []
        with session(server, while_queued):
            assert replies[0] == (1, "busy")


@pytest.mark.parametrize("misdeed", [b"", b"\xff" * 64, b"\0\0\0\2[]"])
def test_a_stalled_or_garbled_client_frees_its_place(misdeed, monkeypatch):
    monkeypatch.setattr(channel, "TIMEOUT_S", 2)
    with serving() as server, contextlib.ExitStack() as cleanup:
        for _ in range(80):
            cleanup.enter_context(socket.create_connection((HOST, server.port)))
        bad = client.open_channel(HOST, server.port, None, "probe")
        bad.receive("grant")
        cleanup.enter_context(bad.socket).sendall(misdeed)
        assert nettimer.probe(HOST, port=server.port, direction="up", **QUICK).paths[0].samples > 20


def test_ctrl_c_prints_what_is_known():
    command = [
        sys.executable,
        "-m",
        "nettimer",
        "probe",
        HOST,
        "--method",
        "pathload",
        "--json",
        "--port",
    ]
    reported, report = threading.Event(), Channel.send
    with serving() as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Channel,
            "send",
            lambda self, kind, **content: (
                report(self, kind, **content),
                kind == "report" and reported.set(),
            ),
        )
        with subprocess.Popen([*command, str(server.port)], stdout=subprocess.PIPE) as run:
            assert reported.wait(30)
            run.send_signal(signal.SIGINT)
            (path,) = conforms(json.loads(run.communicate(timeout=30)[0]))["paths"]
    assert path["probe"]["stopped_by"] == "interrupted" and path["bytes"] > 0


@given(
    st.binary(max_size=40) | JSON.map(lambda value: Framer().pack({"type": value})),
    st.integers(1, 9),
)
def test_any_bytes_give_a_message_or_the_one_error(data, step):
    framer, message = Framer(), None
    with contextlib.suppress(ProtocolError):
        for at in range(0, len(data), step):
            framer.feed(data[at : at + step])
            message = message or framer.next()
    assert message is None or isinstance(message["type"], str)


@given(JSON | st.lists(st.integers(-1, 7) | st.integers(90, 5000), min_size=5, max_size=10))
def test_any_plan_is_within_limits_or_refused(specs):
    with contextlib.suppress(ProtocolError):
        plan = control.plan_of({"shots": specs})
        assert [len(probe) + 28 for probe in packet.craft(plan, 0, 1, 0, 28)] == [
            s.size_bytes for s in plan for _ in range(s.count)
        ]
        assert all(96 <= spec.size_bytes <= 1500 for spec in plan)


@given(JSON | st.lists(st.integers(0, 2**63), max_size=3))
def test_any_timings_are_read_or_refused(value):
    names = ("time_ns", "payload_bytes", "seq", "ack", "tsval", "sack_right", "ident", "flags")
    with contextlib.suppress(ProtocolError):
        assert sharing.packets_of(dict.fromkeys(names, value))["time_ns"].tolist() == value


def test_crafted_probes_are_what_the_scapy_layer_describes():
    probes = packet.craft(
        [BurstSpec(Role.PAIR, 2, 100), BurstSpec(Role.STREAM, 3, 200, 5000)], 7, 99, 4, 28
    )
    last = packet.Probe(bytes(probes[-1]))
    assert (last.session, last.burst, last.index, last.fields["count"], last.gap_ns, len(last)) == (
        99,
        8,
        2,
        3,
        5000,
        172,
    )


def test_probes_saved_over_loopback_replay(tmp_path):
    with serving() as server:
        probed = nettimer.probe(f"{HOST}:{server.port}", write=tmp_path / "p.pcap", **QUICK).paths[
            -1
        ]
    replayed = nettimer.analyze(tmp_path / "p.pcap").paths[0]
    assert (replayed.method, replayed.reason_code) == ("auto", probed.reason_code)
    # Where a busy host spoiled every train, the capture's throughput is the only lower bound.
    low_bps = max(probed.low_bps or 0, replayed.transfer.throughput_bps or 0)
    assert (replayed.low_bps or 0) == pytest.approx(low_bps, rel=0.001)


def test_a_full_disk_keeps_the_probes_result():
    with serving() as server:
        done = cli(
            "probe", HOST, "--port", server.port, "--max-bytes", "200k", "--write", "/dev/full"
        )
    assert done.returncode == 2 and "Capacity" in done.stdout and "/dev/full" in done.stderr


def test_a_blocked_direction_keeps_the_others_result(monkeypatch):
    monkeypatch.setattr(client, "_arrivals_ns", lambda _, count: np.zeros(count, np.int64))
    with serving() as server:
        up, down = nettimer.probe(HOST, port=server.port, **QUICK).paths
    assert (up.verdict, up.reason_code) == ("unknown", "blocked") and "UDP" in up.reason
    assert down.low_bps


def test_time_in_the_queue_counts():
    with (
        serving() as server,
        session(server),
        pytest.raises(nettimer.NettimerError, match="--max-time"),
    ):
        nettimer.probe(HOST, port=server.port, max_time_s=0.5)


def test_the_log_tells_how_each_turn_ended(caplog):
    with caplog.at_level("INFO"), serving() as server:
        path = nettimer.probe(HOST, port=server.port, direction="up", **QUICK).paths[0]
        with session(server):  # its turn comes once the first is logged
            assert f"and {path.bytes} bytes: finished" in caplog.text


def test_directions_are_named_as_in_a_speed_test():
    with serving() as server:
        text = cli("probe", HOST, "--port", server.port, "--max-bytes", "200k").stdout
    assert text.index("Upload: ") < text.index("Download: ")


@pytest.mark.parametrize("upstream", [True, False])
@pytest.mark.parametrize("can_batch", [True, False])
def test_batches_arrive_whole_with_or_without_the_kernels_help(monkeypatch, upstream, can_batch):
    if not can_batch:
        monkeypatch.setattr(sockets, "_UDP_SEGMENT", 199)
        monkeypatch.setattr(sockets, "_UDP_GRO", 199)
    with serving() as server, session(server) as own:
        (burst,) = client.ServerLink(own, upstream).exchange(
            [BurstSpec(Role.LONG_TRAIN, 50, 1500, batch=20)]
        )
    assert (burst.lost, len(set(burst.sent_ns))) == (0, 3 if can_batch else 50)


def test_a_client_of_the_first_release_is_served():
    """Its messages, as release 0.1.0 wrote them."""
    with (
        serving() as server,
        socket.create_connection((HOST, server.port)) as stream,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        old, specs = Channel(stream), {"shots": [2, 3, 1000, 0, 0], "first": 0}
        assert old.receive("hello")["version"] == 1
        old.send("hello", version=1, nonce="n", proof="", job="probe")
        old.receive("welcome")
        grant = old.receive("grant")
        assert set(grant) >= {"session", "room_packets", "max_time_ns", "max_bytes", "max_rate_bps"}
        udp.settimeout(5)
        udp.sendto(
            struct.pack(">4sBBHQ24x", b"NTMR", 1, 1, 0, grant["session"]), (HOST, server.port)
        )
        old.send("proof", cookie=int.from_bytes(udp.recv(99)[32:40]))
        old.receive("ready")
        old.send("send", method=0, **specs)
        probes = [udp.recv(2000) for _ in range(3)]
        assert [(len(probe), probe[21], any(probe[32:40])) for probe in probes] == [
            (972, n, True) for n in range(3)
        ]
        old.receive("sent")
        old.send("expect")
        old.receive("ready")
        for probe in probes:
            udp.sendto(probe, (HOST, server.port))
        old.send("collect", **specs)
        assert all(old.receive("report")["after_ns"])


@pytest.mark.parametrize("upstream", [True, False])
def test_a_server_of_the_first_release_serves_batches_as_single_probes(monkeypatch, upstream):
    """It reads only the keys that release 0.1.0 knew."""
    known, poll = (
        {"type", "version", "nonce", "proof", "job", "cookie", "shots", "first", "method"},
        Channel.poll,
    )

    def forgetful(self, timeout_s):
        message = poll(self, timeout_s)
        is_server = threading.current_thread() is not threading.main_thread()
        return (
            {key: message[key] for key in known & set(message)}
            if message and is_server
            else message
        )

    monkeypatch.setattr(Channel, "poll", forgetful)
    with serving() as server, session(server) as own:
        (burst,) = client.ServerLink(own, upstream).exchange(
            [BurstSpec(Role.LONG_TRAIN, 50, 1500, batch=20)]
        )
    assert (burst.lost, burst.is_batched) == (0, upstream)


@pytest.mark.parametrize("name", ["nettimer.service", "nettimer-watch@.service"])
def test_the_systemd_units_are_accepted(tmp_path, name):
    unit = (ROOT / "docs" / name).read_text().replace("/usr/local/bin/nettimer", sys.executable)
    (file := tmp_path / name.replace("@", "@daemon")).write_text(unit)
    done = subprocess.run([need("systemd-analyze"), "verify", file], capture_output=True)
    assert done.returncode == 0 and b"nettimer" not in done.stderr
