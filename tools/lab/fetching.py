"""A server and its client, with chosen habits. Run as a script on a host.

serve SETTINGS, then fetch SETTINGS HOST. The client prints how long it waited by its own clock.
"""

import contextlib
import json
import socket
import sys
import threading
import time
from typing import Any

_PORT, _UNSEEN_PORT, _DNS_PORT, _LIMIT_S = 5000, 5001, 53, 25
_REQUEST, _CREDIT = b"GET".ljust(120), b"more"
_QUESTION = b"\0\1\1\0\0\1\0\0\0\0\0\0\3cdn\7example\0\0\1\0\1"
_MAX_VISITS = 100

Settings = dict[str, Any]


def _beside(work: Any, *arguments: object) -> None:
    def quietly() -> None:
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=quietly, daemon=True).start()


def _resolve(settings: Settings) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as resolver:
        resolver.bind((settings["resolver"], _DNS_PORT))
        query, asker = resolver.recvfrom(512)
        time.sleep(settings["lookup_s"])
        record = b"\xc0\x0c\0\1\0\1\0\0\1\0\0\4" + socket.inet_aton(settings["host"])
        resolver.sendto(query[:2] + b"\x81\x80\0\1\0\1\0\0\0\0" + query[12:] + record, asker)


def _reply(stream: socket.socket, settings: Settings) -> None:
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, settings["control"].encode())
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, "head" not in settings)
    size_bytes, head_bytes = settings["size"], settings.get("head", 0)
    step_bytes: int = settings.get("credit") or size_bytes
    with stream:
        while request := stream.recv(len(_REQUEST)):
            if not request.startswith(b"GET"):
                continue
            time.sleep(settings.get("think_s", 0))
            stream.sendall(bytes(head_bytes))
            for at, done_bytes in enumerate(range(head_bytes, size_bytes, step_bytes)):
                if at > 1:  # two steps may be unconfirmed, as in HTTP/2
                    stream.recv(len(_CREDIT), socket.MSG_WAITALL)
                stream.sendall(bytes(min(step_bytes, size_bytes - done_bytes)))


def _accept(listener: socket.socket, settings: Settings) -> None:
    listener.settimeout(_LIMIT_S)
    for _ in range(_MAX_VISITS):
        _beside(_reply, listener.accept()[0], settings)


def serve(settings: Settings) -> None:
    if "lookup_s" in settings:
        _beside(_resolve, settings)
    _beside(_accept, socket.create_server(("", _UNSEEN_PORT)), settings)
    listener = socket.create_server(("", _PORT))
    print("ready", flush=True)
    _accept(listener, settings)


def _upload(host: str) -> None:
    time.sleep(0.3)
    with socket.create_connection((host, _UNSEEN_PORT), _LIMIT_S) as stream:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        stream.sendall(bytes(10**7))


def _get(stream: socket.socket, settings: Settings) -> None:
    stream.sendall(_REQUEST)
    if "deaf_s" in settings:
        return time.sleep(settings["deaf_s"])
    received_bytes, step_bytes = 0, settings.get("credit", settings["size"] + 1)
    while received_bytes < settings["size"] and (block := stream.recv(1 << 16)):
        credits = (received_bytes + len(block)) // step_bytes - received_bytes // step_bytes
        stream.sendall(_CREDIT * credits)
        received_bytes += len(block)


def _connect(host: str) -> socket.socket:
    stream = socket.create_connection((host, _PORT), _LIMIT_S)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stream


def _fetch_also(host: str, settings: Settings) -> None:
    with _connect(host) as stream:
        for _ in range(_MAX_VISITS):
            _get(stream, settings)


def fetch(settings: Settings, host: str) -> None:
    for _ in range(settings.get("uploads", 0)):
        _beside(_upload, host)
    for other in settings.get("also", ()):
        _beside(_fetch_also, other, settings)
    start_ns, rested_ns = time.monotonic_ns(), 0
    if "lookup_s" in settings:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as resolver:
            resolver.settimeout(_LIMIT_S)
            resolver.sendto(_QUESTION, (settings["resolver"], _DNS_PORT))
            resolver.recv(512)
    if "first" in settings:
        with contextlib.suppress(OSError):
            socket.create_connection((settings["first"], _PORT), settings["patience_s"]).close()
    with _connect(host) as stream:
        for count in range(settings.get("count", 1)):
            time.sleep(rest_s := settings.get("rest_s", 0) * bool(count))
            rested_ns += round(rest_s * 1e9)
            _get(stream, settings)
        print(json.dumps({"waited_ns": time.monotonic_ns() - start_ns - rested_ns}))


if __name__ == "__main__":
    (serve if sys.argv[1] == "serve" else fetch)(json.loads(sys.argv[2]), *sys.argv[3:])
