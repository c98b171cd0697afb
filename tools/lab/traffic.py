"""Traffic for the lab's hosts, bounded in size and time. Run as a script on a host.

sink                                   accept TCP and UDP on port 5000
upload HOST CONTROL BYTES SECONDS      bulk TCP to the sink
download HOST CONTROL SECONDS          bulk TCP from the sink
acks HOST SECONDS                      a download with a few small uploads beside it
udp HOST SIZE BURST PERIOD COUNT       COUNT bursts of about BURST datagrams
"""

import contextlib
import random
import socket
import sys
import threading
import time

PORT = 5000
LIFETIME_S = 900
_BLOCK = bytes(1 << 16)


def _connect(host: str, control: str) -> socket.socket:
    stream = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
    stream.settimeout(20)
    stream.connect((host, PORT))
    return stream


def _answer(stream: socket.socket) -> None:
    with stream, contextlib.suppress(OSError):
        request, end = stream.recv(1 << 16), time.monotonic() + LIFETIME_S
        if request.startswith(b"GET "):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, request[4:])
            while time.monotonic() < end:
                stream.sendall(_BLOCK)
        while stream.recv(1 << 20):
            pass


def sink() -> None:
    server = socket.create_server(("::", PORT), family=socket.AF_INET6, dualstack_ipv6=True)
    with server, socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as datagrams:
        datagrams.bind(("::", PORT))
        server.settimeout(LIFETIME_S)
        print("ready", flush=True)
        for _ in range(10_000):
            threading.Thread(target=_answer, args=(server.accept()[0],), daemon=True).start()


def upload(host: str, control: str, size_bytes: str, seconds: str) -> None:
    left, end = int(size_bytes), time.monotonic() + float(seconds)
    with _connect(host, control) as stream:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 1 << 17)
        while left > 0 and time.monotonic() < end:
            left -= stream.send(_BLOCK[:left])
        stream.shutdown(socket.SHUT_WR)
        stream.recv(1)


def download(host: str, control: str, seconds: str) -> None:
    with _connect(host, control) as stream:
        end = time.monotonic() + float(seconds)
        stream.sendall(b"GET " + control.encode())
        while time.monotonic() < end and stream.recv(1 << 20):
            pass


def acks(host: str, seconds: str) -> None:
    down = threading.Thread(target=download, args=(host, "cubic", seconds))
    down.start()
    with _connect(host, "cubic") as stream:
        while down.is_alive():
            time.sleep(random.uniform(0.15, 0.4))
            stream.sendall(bytes(random.randint(3000, 12000)))


def udp(host: str, size_bytes: str, burst: str, period_s: str, count: str) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    payload, start = bytes(int(size_bytes)), time.monotonic()
    with socket.socket(family, socket.SOCK_DGRAM) as datagrams:
        for index in range(int(count)):
            while time.monotonic() < start + index * float(period_s):
                pass
            for _ in range(max(1, round(int(burst) * random.uniform(0.7, 1.3)))):
                datagrams.sendto(payload, (host, PORT))


if __name__ == "__main__":
    roles = {role.__name__: role for role in (sink, upload, download, acks, udp)}
    roles[sys.argv[1]](*sys.argv[2:])
