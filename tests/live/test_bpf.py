"""`watch` as on macOS and BSD: Scapy's own BPF socket, over stand-ins for the devices."""

import ctypes
import os
import socket
import struct
import sys
import threading
import time
import types

import pytest
from pages import RATE, browsing
from synth import B

import nettimer
from nettimer.capture.devices import sniffer
from nettimer.live import interfaces
from nettimer.live.interfaces import Interface

NAMES = {"en0": 4, "en1": 5, "utun0": 6}


class Device:
    """Each read gives one bufferful of records, as /dev/bpf does."""

    def __init__(self):
        self.near, self.far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.dropped = 0

    def play(self, bpf, records):
        shift_ns = time.time_ns() + 10**9 - records[0][0]
        for at in range(0, len(records), 100):
            parts = []
            for time_ns, frame, _ in records[at : at + 100]:
                header = bpf.bpf_hdr(bh_caplen=len(frame), bh_datalen=len(frame))
                header.bh_hdrlen = ctypes.sizeof(header)
                stamp = divmod((time_ns + shift_ns) // 1000, 10**6)
                header.bh_tstamp.tv_sec, header.bh_tstamp.tv_usec = stamp
                part = bytes(header) + frame
                parts.append(part + bytes(-len(part) % bpf.BPF_ALIGNMENT))
            self.far.send(b"".join(parts))


@pytest.fixture
def mac(monkeypatch):
    """The devices by interface. One that is taken out of it refuses to be captured."""
    core = types.ModuleType("scapy.arch.bpf.core")  # it looks for BSD's libc on import
    core.get_dev_bpf = core.attach_filter = None
    monkeypatch.setitem(sys.modules, core.__name__, core)
    from scapy.arch.bpf import supersocket as bpf

    devices, opened = {name: Device() for name in NAMES}, {}

    def ioctl(descriptor, request, argument):
        if request == bpf.BIOCSETIF:
            if not (device := devices.get(argument.rstrip(b"\0").decode())):
                raise OSError("Device not configured")
            os.dup2(device.near.fileno(), descriptor)
            opened[descriptor] = device
        if request == bpf.BIOCGSTATS:
            return struct.pack("2I", 0, opened[descriptor].dropped)
        return struct.pack("I", 1)  # Ethernet

    known = {name: Interface(name, at, True, False, frozenset([B])) for name, at in NAMES.items()}
    monkeypatch.setattr(bpf, "fcntl", types.SimpleNamespace(ioctl=ioctl))
    monkeypatch.setattr(bpf, "get_dev_bpf", lambda: (os.open(os.devnull, os.O_RDONLY), 0))
    monkeypatch.setattr(bpf, "network_name", str)
    monkeypatch.setattr(sniffer.conf, "L2listen", bpf.L2bpfListenSocket)
    monkeypatch.setattr(interfaces, "scan", lambda: known)
    return bpf, devices


def watched(on_ready=lambda: None, duration_s=0.3):
    snapshots = []
    events = list(
        nettimer.watch(
            capture="scapy", duration_s=duration_s, on_ready=on_ready, on_snapshot=snapshots.append
        )
    )
    return events, snapshots[-1]


def test_idle_interfaces_do_not_hold_up_a_busy_one(mac):
    bpf, devices = mac
    records = browsing()
    player = threading.Thread(target=devices["en0"].play, args=(bpf, records), daemon=True)
    _, snapshot = watched(player.start, 2)
    (busy,) = [each for each in snapshot.interfaces if each.down]
    assert (snapshot.packets, busy.name) == (len(records), "en0")
    assert (busy.down.link.bytes, busy.down.link.peers) == (1800 * 1500, 12)
    assert busy.down.link.capacity_bps == pytest.approx(RATE, rel=0.05)


def test_the_systems_drops_are_reported_once(mac):
    events, snapshot = watched(lambda: setattr(mac[1]["en1"], "dropped", 37))
    assert (
        [event.dropped for event in events if event.type == "drops"] == [snapshot.dropped] == [37]
    )


def test_an_interface_that_refuses_costs_only_itself(mac):
    del mac[1]["utun0"]
    events, _ = watched()
    assert {event.interface for event in events if event.state == "up"} == {"en0", "en1"}
    assert ["utun0" in event.message for event in events if event.type == "warning"] == [True]


def test_a_capture_that_libpcap_refuses_fails_and_says_why(mac, monkeypatch):
    def refuse(iface, **_):
        raise OSError(f"{iface}: No such device exists\n(Error opening adapter)")

    monkeypatch.setattr(sniffer.conf, "L2listen", refuse)
    with pytest.raises(nettimer.NettimerError, match=r"No such device exists \(Error opening"):
        watched()
