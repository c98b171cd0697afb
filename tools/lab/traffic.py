"""Traffic for the lab's hosts, bounded in size and time. Run as a script on a host.

sink                                   accept TCP and UDP on port 5000
upload HOST CONTROL BYTES SECONDS      bulk TCP to the sink
uploads HOST COUNT                     COUNT uploads at once, for 20 s
download HOST CONTROL SECONDS          bulk TCP from the sink
acks HOST SECONDS                      a download with a few small uploads beside it
udp HOST SIZE BURST PERIOD COUNT       COUNT bursts of about BURST datagrams
segments HOST CONTROL BYTES PAUSE N    N pieces of video, with a pause after each
limited HOST CONTROL HOW AMOUNT        3 s of TCP held to a `window`, `pacing` rate or `writes` rate
browse CONTROL SEED PAGES [PACE]       fetch small objects from SITES by name; odd ones pace
clients HOST CONTROL COUNT SECONDS SEED  5 s of downloads from the sink, by COUNT of the SITES
unseen ROLE ...                        any of those on a port that is not captured
"""

import contextlib
import random
import socket
import struct
import sys
import threading
import time

PORT = 5000
LIFETIME_S = 900
SITES = [f"192.0.2.{number}" for number in range(10, 40)]
_BLOCK = bytes(1 << 16)
_SO_MAX_PACING_RATE = 47
_RESOLVER = ("192.0.2.1", 53)


def _connect(host: str, control: str, source: str = "") -> socket.socket:
    stream = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
    stream.settimeout(20)
    if source:
        stream.bind((source, 0))
    stream.connect((host, PORT))
    return stream


def _answer(stream: socket.socket) -> None:
    with stream, contextlib.suppress(OSError):
        request, end = stream.recv(1 << 16), time.monotonic() + LIFETIME_S
        if request.startswith(b"GET "):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, request[4:])
            while time.monotonic() < end:
                stream.sendall(_BLOCK)
        if request.startswith(b"OBJECT "):
            _, control, size_bytes, pace = request.split()
            stream.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, int(pace))
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control)
            stream.sendall(bytes(int(size_bytes)))
            return
        while stream.recv(1 << 20):
            pass


def _resolve() -> None:
    """Answers the name siteN.example with the Nth of SITES."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind(_RESOLVER)
        for _ in range(10_000):
            query, asker = server.recvfrom(512)
            address = socket.inet_aton(SITES[int(query[17 : 13 + query[12]])])
            answer = struct.pack(">HHHIH4s", 0xC00C, 1, 1, 300, 4, address)
            head = query[:2] + struct.pack(">5H", 0x8180, 1, 1, 0, 0)
            server.sendto(head + query[12:] + answer, asker)


def sites() -> None:
    threading.Thread(target=_resolve, daemon=True).start()
    sink()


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


def uploads(host: str, count: str) -> None:
    for _ in range(int(count)):
        threading.Thread(target=upload, args=(host, "cubic", 10**9, 20)).start()


def download(host: str, control: str, seconds: str, source: str = "") -> None:
    with _connect(host, control, source) as stream:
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


def segments(host: str, control: str, size_bytes: str, pause_s: str, count: str) -> None:
    with _connect(host, control) as stream:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 1 << 14)
        for _ in range(int(count)):
            stream.sendall(bytes(int(size_bytes)))
            time.sleep(float(pause_s))
        stream.shutdown(socket.SHUT_WR)
        stream.recv(1)


def limited(host: str, control: str, how: str, amount: str) -> None:
    """`amount` is bytes for a window, and bytes a second otherwise."""
    with _connect(host, control) as stream:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 1 << 16)
        if how != "writes":
            option = socket.SO_SNDBUF if how == "window" else _SO_MAX_PACING_RATE
            stream.setsockopt(socket.SOL_SOCKET, option, int(amount))
        start, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < 3:
            if how != "writes" or sent < elapsed * int(amount):
                sent += stream.send(_BLOCK[: 1424 if how == "writes" else None])


def _fetch(site: int, control: str, size_bytes: int, pace: str) -> None:
    label = f"site{site}".encode()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as resolver:
        resolver.settimeout(5)
        name = bytes([len(label)]) + label + b"\7example\0"
        resolver.sendto(struct.pack(">6H", site, 256, 1, 0, 0, 0) + name + b"\0\1\0\1", _RESOLVER)
        with contextlib.suppress(TimeoutError):
            resolver.recv(512)
    with _connect(SITES[site], "cubic") as stream:
        stream.sendall(
            f"OBJECT {control} {size_bytes} {pace if site % 2 else -1}".encode().ljust(450)
        )
        while stream.recv(1 << 20):
            pass


def browse(control: str, seed: str, pages: str, pace: str = "-1") -> None:
    rng = random.Random(int(seed))
    for _ in range(int(pages)):
        sizes = [min(int(rng.lognormvariate(10, 1.2)), 400_000) for _ in range(rng.randint(6, 20))]
        fetches = [
            threading.Timer(
                rng.random() / 8, _fetch, (rng.randrange(len(SITES)), control, size, pace)
            )
            for size in sizes
        ]
        for step in (threading.Timer.start, threading.Timer.join):
            for fetch in fetches:
                step(fetch)
        time.sleep(rng.uniform(0.1, 0.4))


def clients(host: str, control: str, count: str, seconds: str, seed: str) -> None:
    def visit(source: str) -> None:
        rng, end = random.Random(seed + source), time.monotonic() + 5
        while time.monotonic() + (pause_s := rng.uniform(0, 1.5)) < end:
            time.sleep(pause_s)
            download(host, control, str(float(seconds) * rng.uniform(0.7, 1.5)), source)

    for source in SITES[: int(count)]:
        threading.Thread(target=visit, args=(source,)).start()


if __name__ == "__main__":
    every = (sink, sites, upload, uploads, download, acks, udp, segments, limited, browse, clients)
    words = sys.argv[1:]
    if words[0] == "unseen":
        PORT, words = PORT + 1, words[1:]
    {role.__name__: role for role in every}[words[0]](*words[1:])
