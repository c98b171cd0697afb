"""What the system tells any program of its own TCP connection.

The layouts are those of Linux's `linux/tcp.h`, xnu's `netinet/tcp.h` and Windows' `mstcpip.h`.
"""

import socket
import struct
import sys
from typing import NamedTuple

from nettimer.active import systems

_TCP_INFO, _TCP_CONNECTION_INFO, _SIO_TCP_INFO = 11, 0x106, 0xD8000027
# snd_mss, rcv_mss, sacked, rtt, snd_cwnd, rcv_rtt, total_retrans, bytes_acked, bytes_received,
# data_segs_in, data_segs_out, rcv_ooopack, snd_wnd
_LINUX = struct.Struct("=16xII4xI36xI8xI8xI4xI16xQQ16xII64xII")
# snd_cwnd, snd_wnd, snd_sbbytes, srtt, txbytes, txretransmitbytes, rxbytes, rxoutoforderbytes
_MACOS = struct.Struct("=24xIII8xI16xQQ8xQQ8x")
# RttUs, BytesInFlight, Cwnd, SndWnd, BytesOut, BytesIn, BytesReordered, BytesRetrans
_WINDOWS = struct.Struct("=20xI4xIII8xQQII16x")


class TcpCounters(NamedTuple):
    """One direction of a connection so far, in bytes of payload."""

    through_bytes: int = 0  # that reached the far end; off Linux, only those in order
    wire_bytes: int = 0  # at most, that crossed this host's interface, retransmissions included
    lost_bytes: int = 0  # retransmitted; or, at the receiver, that came after a gap
    rtt_ns: int = 0  # smoothed; 0 if not reported
    is_window_limited: bool = False  # the receive window is smaller than the sender's own


def _windows_info(stream: socket.socket) -> bytes:
    if sys.platform != "win32":
        raise OSError
    import ctypes  # Python's own `ioctl` takes only three codes

    version, buffer = ctypes.c_ulong(0), ctypes.create_string_buffer(_WINDOWS.size)
    if ctypes.windll.ws2_32.WSAIoctl(
        ctypes.c_size_t(stream.fileno()), ctypes.c_ulong(_SIO_TCP_INFO), ctypes.byref(version), 4,
        buffer, _WINDOWS.size, ctypes.byref(ctypes.c_ulong()), None, None,
    ):  # fmt: skip
        raise OSError
    return buffer.raw


def _ask(stream: socket.socket) -> tuple[int, ...]:
    if systems.HERE is systems.LINUX:
        raw = stream.getsockopt(socket.IPPROTO_TCP, _TCP_INFO, _LINUX.size)
        # Before 5.4 the last two are missing. The peer's window then reads as wide, not as shut.
        return _LINUX.unpack(raw.ljust(_LINUX.size - 4, b"\0").ljust(_LINUX.size, b"\xff"))
    if systems.HERE is systems.MACOS:
        raw = stream.getsockopt(socket.IPPROTO_TCP, _TCP_CONNECTION_INFO, _MACOS.size)
        return _MACOS.unpack(raw.ljust(_MACOS.size, b"\0"))
    return _WINDOWS.unpack(_windows_info(stream))


def sent_counters(stream: socket.socket, written_bytes: int) -> TcpCounters | None:
    """None where the system does not tell."""
    try:
        info = _ask(stream)
    except OSError:
        return None
    if systems.HERE is systems.LINUX:
        mss, _, sacked, rtt_us, cwnd, _, retrans, acked_bytes, _, _, sent, _, window_bytes = info
        is_window_limited = window_bytes < cwnd * mss
        return TcpCounters(
            acked_bytes + sacked * mss, sent * mss, retrans * mss, 1000 * rtt_us, is_window_limited
        )
    if systems.HERE is systems.MACOS:
        cwnd_bytes, window_bytes, held_bytes, rtt_ms, sent_bytes, retrans_bytes, _, _ = info
        acked_bytes, rtt_us = written_bytes - held_bytes, 1000 * rtt_ms
    else:
        rtt_us, in_flight_bytes, cwnd_bytes, window_bytes, sent_bytes, _, _, retrans_bytes = info
        # Microsoft does not say whether BytesOut holds the retransmissions. If not, this errs low.
        acked_bytes = min(written_bytes, sent_bytes - retrans_bytes - in_flight_bytes)
    is_window_limited = window_bytes < cwnd_bytes
    return TcpCounters(
        acked_bytes, sent_bytes + retrans_bytes, retrans_bytes, 1000 * rtt_us, is_window_limited
    )


class Arrivals:
    """Counts bytes as they arrive, where it can: reads stand still behind each lost packet."""

    def __init__(self, stream: socket.socket) -> None:
        self._stream, self._last = stream, (0, 0, 0)
        self._waiting_bytes = self._lost_bytes = 0

    def counters(self, read_bytes: int) -> TcpCounters:
        try:
            info = _ask(self._stream)
        except OSError:
            return TcpCounters(read_bytes, read_bytes)
        if systems.HERE is not systems.LINUX:
            wire_bytes, lost_bytes = info[-2:] if systems.HERE is systems.MACOS else info[5:7]
            return TcpCounters(read_bytes, max(read_bytes, wire_bytes), lost_bytes)
        _, mss, _, _, _, rtt_us, _, _, ordered_bytes, came, _, early, _ = info
        new_bytes, new_came, new_early = (
            ordered_bytes - self._last[0], came - self._last[1], early - self._last[2]
        )  # fmt: skip
        self._last = ordered_bytes, came, early
        # What the packets that came in order cannot account for had been waiting.
        released_bytes = max(0, new_bytes - (new_came - new_early) * mss)
        self._waiting_bytes = max(0, self._waiting_bytes + new_early * mss - released_bytes)
        self._lost_bytes += new_early * mss
        through_bytes = max(read_bytes, ordered_bytes + self._waiting_bytes)
        return TcpCounters(
            through_bytes, max(through_bytes, came * mss), self._lost_bytes, 1000 * rtt_us
        )
