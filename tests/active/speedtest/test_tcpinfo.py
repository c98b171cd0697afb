"""Each system's account of a connection, against its own headers."""

import socket
import struct
import subprocess
import time
from types import SimpleNamespace

import pytest
from conftest import need

from nettimer.active import systems
from nettimer.active.speedtest import tcpinfo


def offsets(layout):
    """Of each value in a format such as =4xII."""
    marked = layout.unpack(bytes(range(layout.size)))
    return [value & 255 for value in marked]


def test_the_layouts_are_the_headers(tmp_path):
    linux = """snd_mss rcv_mss sacked rtt snd_cwnd rcv_rtt total_retrans bytes_acked bytes_received
        data_segs_in data_segs_out rcv_ooopack snd_wnd"""
    windows = "RttUs BytesInFlight Cwnd SndWnd BytesOut BytesIn BytesReordered BytesRetrans"
    for compiler, opening, fields, layout in (
        (
            "cc",
            "#include <linux/tcp.h>\n#define T struct tcp_info\n",
            [f"tcpi_{member}" for member in linux.split()],
            tcpinfo._LINUX,
        ),
        (
            "x86_64-w64-mingw32-gcc",
            "#define NTDDI_VERSION 0x0A000006\n#define _WIN32_WINNT 0x0A00\n"
            "#include <winsock2.h>\n#include <mstcpip.h>\n#define T TCP_INFO_v0\n"
            f'_Static_assert(sizeof(T) == {tcpinfo._WINDOWS.size}, "size");\n'
            f'_Static_assert(SIO_TCP_INFO == {tcpinfo._SIO_TCP_INFO}u, "code");\n',
            windows.split(),
            tcpinfo._WINDOWS,
        ),
    ):
        checks = [
            f'_Static_assert(__builtin_offsetof(T, {name}) == {at}, "{name}");'
            for name, at in zip(fields, offsets(layout), strict=True)
        ]
        (tmp_path / "a.c").write_text(opening + "\n".join(checks))
        subprocess.run([need(compiler), "-fsyntax-only", tmp_path / "a.c"], check=True)


def test_linux_tells_what_was_acked_and_what_arrived():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        near, far = socket.create_connection(listener.getsockname()), listener.accept()[0]
        with near, far:
            near.sendall(bytes(30_000))
            time.sleep(0.3)
            assert tcpinfo.sent_counters(near, 30_000).through_bytes == 30_001  # with the SYN
            assert tcpinfo.Arrivals(far).counters(read_bytes=0).through_bytes == 30_000


def test_bytes_behind_a_loss_count_when_they_arrive_and_only_then(monkeypatch):
    # In order, segments come, and those of them that came early. The third of six is lost.
    states = iter([(2000, 2, 0), (2000, 5, 3), (6000, 6, 3), (7000, 7, 3)])

    def ask(_):
        ordered_bytes, came, early = next(states)
        return 0, 1000, 0, 0, 0, 0, 0, 0, ordered_bytes, came, 0, early, 0

    monkeypatch.setattr(tcpinfo, "_ask", ask)
    arrivals = tcpinfo.Arrivals(None)
    assert [arrivals.counters(0).through_bytes for _ in range(4)] == [2000, 5000, 6000, 7000]


class Mac:
    def getsockopt(self, level, option, size):
        """xnu's struct tcp_connection_info, field by field."""
        assert (level, option, size) == (6, 0x106, 112)
        words = 0, 0, 0, 1448, 0, 40_000, 30_000, 25_000, 0, 0, 21, 0, 0
        return struct.pack("=4B13I7Q", 4, 6, 6, 0, *words, 70, 90_000, 2896, 9, 8000, 1448, 2)


@pytest.mark.parametrize("system", [systems.MACOS, systems.WINDOWS])
def test_the_other_systems_tell_the_same(system, monkeypatch):
    info = struct.pack(
        "=IIQ?3x7IQQ5IB3x", 4, 1448, 0, 0, 21_000, 0, 12_104, 40_000, 30_000, 0, 0,
        90_000, 8000, 1448, 2896, 0, 0, 0, 0,
    )  # fmt: skip
    monkeypatch.setattr(systems, "HERE", system)
    monkeypatch.setattr(tcpinfo, "_windows_info", lambda _: info)
    assert tcpinfo.sent_counters(Mac(), 100_000) == (75_000, 92_896, 2896, 21 * 10**6, True)
    assert tcpinfo.Arrivals(Mac()).counters(5000) == (5000, 8000, 1448, 0, False)


@pytest.mark.parametrize(
    ("window_bytes", "length", "is_limited"), [(0, 232, True), (10**6, 232, False), (0, 224, False)]
)
def test_a_shut_window_limits_but_not_a_missing_one(window_bytes, length, is_limited, monkeypatch):
    """The offsets are those of `struct tcp_info`. Linux 5.4 added `tcpi_snd_wnd`."""
    info = bytearray(232)
    for offset, value in ((16, 1448), (80, 10), (228, window_bytes)):
        struct.pack_into("I", info, offset, value)
    monkeypatch.setattr(systems, "HERE", systems.LINUX)
    stream = SimpleNamespace(getsockopt=lambda *_: bytes(info[:length]))
    assert tcpinfo.sent_counters(stream, 0).is_window_limited == is_limited
