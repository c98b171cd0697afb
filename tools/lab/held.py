"""Both ends of one TCP transfer with a chosen handicap. Run as a script on a host.

receive SETTINGS, then send SETTINGS HOST. The sender prints its kernel's account of the transfer.
"""

import json
import socket
import struct
import sys
import time
from typing import Any

_PORT, _LIMIT_S, _SO_MAX_PACING_RATE = 5000, 20, 47
_BUSY_AT = 168  # in Linux's tcp_info: microseconds busy, limited by the window, and by the buffer


def receive(settings: dict[str, Any]) -> None:
    with socket.socket() as listener:
        if "rcvbuf" in settings:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, settings["rcvbuf"])
        listener.bind(("", _PORT))
        listener.listen()
        listener.settimeout(_LIMIT_S)
        print("ready", flush=True)
        with listener.accept()[0] as stream:
            start_s, received_bytes = time.monotonic(), 0
            while time.monotonic() < start_s + _LIMIT_S and (block := stream.recv(1 << 14)):
                received_bytes += len(block)
                if "reads_bps" in settings:
                    due_s = start_s + 8 * received_bytes / settings["reads_bps"]
                    time.sleep(max(0, due_s - time.monotonic()))
                if "asks" in settings and received_bytes % settings["piece"] == 0:
                    stream.sendall(b"next")


def send(settings: dict[str, Any], host: str) -> None:
    with socket.socket() as stream:
        stream.settimeout(_LIMIT_S)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, settings["control"].encode())
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for name, option in (("sndbuf", socket.SO_SNDBUF), ("pacing", _SO_MAX_PACING_RATE)):
            if name in settings:
                stream.setsockopt(socket.SOL_SOCKET, option, settings[name])
        stream.connect((host, _PORT))
        piece, end_s = bytes(settings.get("piece", 1 << 16)), time.monotonic() + _LIMIT_S / 4
        for _ in range(settings["size"] // len(piece)):
            if time.monotonic() > end_s:
                break
            stream.sendall(piece)
            if "asks" in settings:
                stream.recv(4)
            time.sleep(settings.get("pause_s", 0))
        stream.shutdown(socket.SHUT_WR)
        stream.recv(1)
        info = stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 256)
    names = "busy_us", "rwnd_limited_us", "sndbuf_limited_us"
    print(json.dumps(dict(zip(names, struct.unpack_from("3Q", info, _BUSY_AT), strict=True))))


if __name__ == "__main__":
    (send if sys.argv[1] == "send" else receive)(json.loads(sys.argv[2]), *sys.argv[3:])
