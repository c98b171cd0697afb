"""`watch` as on macOS and BSD: Scapy's own BPF socket, over stand-ins for the devices."""

import ctypes
import errno
import os
import socket
import struct
import sys
import threading
import time
import types
from unittest import mock

import pytest
import synth
from pages import RATE, browsing
from synth import B

import nettimer
from nettimer.capture.devices import sniffer
from nettimer.live import interfaces
from nettimer.live.interfaces import Interface

NAMES = {"en0": 4, "en1": 5, "utun0": 6}


GRANTED_BYTES = 0x80000  # BPF_MAXBUFSIZE of xnu's bsd/net/bpf.h


class Device:
    """/dev/bpf as in xnu's bsd/net/bpf.c. Each read gives one bufferful of records."""

    def __init__(self):
        self.near, self.far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.dropped, self.snap_bytes, self.buffer_bytes = 0, 1 << 16, 4096

    def play(self, bpf, records, at_once=100):
        shift_ns = time.time_ns() + 10**9 - records[0][0]
        for at in range(0, len(records), at_once):
            parts = []
            for time_ns, frame, wire_bytes in records[at : at + at_once]:
                kept = frame.ljust(wire_bytes, b"\0")[: self.snap_bytes]
                header = bpf.bpf_hdr(bh_caplen=len(kept), bh_datalen=wire_bytes, bh_hdrlen=18)
                stamp = divmod((time_ns + shift_ns) // 1000, 10**6)
                header.bh_tstamp.tv_sec, header.bh_tstamp.tv_usec = stamp
                part = bytes(header)[:18] + kept
                parts.append(part + bytes(-len(part) % 4))
            self.far.send(b"".join(parts))


@pytest.fixture
def mac(monkeypatch):
    """The devices by interface. One that is taken out of it refuses to be captured."""
    core = types.ModuleType("scapy.arch.bpf.core")  # it looks for BSD's libc on import
    core.get_dev_bpf = core.attach_filter = None
    monkeypatch.setitem(sys.modules, core.__name__, core)
    from scapy.arch.bpf import consts
    from scapy.arch.bpf import supersocket as bpf

    devices, opened, sizes = {name: Device() for name in NAMES}, {}, {}

    def ioctl(descriptor, request, argument):
        if request == consts.BIOCSBLEN:
            sizes[descriptor] = min(GRANTED_BYTES, *struct.unpack("I", argument))
        if request == consts.BIOCSETIF:
            if not (device := devices.get(argument.rstrip(b"\0").decode())):
                raise OSError("Device not configured")
            os.dup2(device.near.fileno(), descriptor)
            opened[descriptor], device.buffer_bytes = device, sizes[descriptor]
        if request == consts.BIOCSETF:
            count, address = struct.unpack("IP", argument)
            steps = struct.iter_unpack("HBBI", ctypes.string_at(address, 8 * count))
            opened[descriptor].snap_bytes = max(k for code, _, _, k in steps if code == 6)
        if request == consts.BIOCGBLEN:
            return struct.pack("I", opened[descriptor].buffer_bytes)
        if request == consts.BIOCGSTATS:
            return struct.pack("2I", 0, opened[descriptor].dropped)
        return struct.pack("I", 1)  # Ethernet

    def readv(descriptor, buffers, real=os.readv):
        if len(buffers[0]) != opened[descriptor].buffer_bytes:
            raise OSError(errno.EINVAL, "Invalid argument")
        return real(descriptor, buffers)

    known = {name: Interface(name, at, True, False, frozenset([B])) for name, at in NAMES.items()}
    monkeypatch.setattr(os, "readv", readv)
    monkeypatch.setattr(bpf, "fcntl", types.SimpleNamespace(ioctl=ioctl))
    monkeypatch.setattr(bpf, "get_dev_bpf", lambda: (os.open(os.devnull, os.O_RDONLY), 0))
    monkeypatch.setattr(bpf, "network_name", str)
    monkeypatch.setattr(sniffer, "conf", mock.Mock(use_pcap=False, use_bpf=True))
    monkeypatch.setattr(interfaces, "scan", lambda: known)
    return bpf, devices


def watched(on_ready=lambda: None, duration_s=0.3, **more):
    snapshots = []
    events = list(
        nettimer.watch(
            capture="scapy",
            duration_s=duration_s,
            on_ready=on_ready,
            on_snapshot=snapshots.append,
            **more,
        )
    )
    return events, snapshots[-1]


def test_idle_interfaces_do_not_hold_up_a_busy_one(mac):
    bpf, devices = mac
    records = browsing()
    player = threading.Thread(target=devices["en0"].play, args=(bpf, records), daemon=True)
    _, snapshot = watched(player.start, 2)
    (busy,) = [interface for interface in snapshot.interfaces if interface.down]
    assert (snapshot.packets, busy.name) == (len(records), "en0")
    assert (busy.down.link.bytes, busy.down.link.peers) == (1800 * 1500, 12)
    assert busy.down.link.capacity_bps == pytest.approx(RATE, rel=0.05)


@pytest.mark.parametrize("expression", [None, "udp"])
def test_a_large_buffer_of_short_frames_is_read_whole(mac, expression):
    bpf, devices = mac
    records = synth.datagrams(synth.bursts_ns(30e6, bursts=90))
    assert len(records) > sys.getrecursionlimit()
    _, snapshot = watched(lambda: devices["en0"].play(bpf, records, len(records)), bpf=expression)
    assert (devices["en0"].buffer_bytes, devices["en0"].snap_bytes) == (GRANTED_BYTES, 160)
    assert snapshot.paths[0].path.bytes == sum(wire_bytes - 14 for _, _, wire_bytes in records)
    assert snapshot.paths[0].path.capacity_bps == pytest.approx(30e6, rel=0.02)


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


def test_a_capture_that_every_interface_refuses_fails_and_says_why(mac):
    mac[1].clear()
    with pytest.raises(nettimer.NettimerError, match=r"cannot capture on en0: BIOCSETIF failed"):
        watched()
