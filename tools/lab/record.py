"""Record a case at both ends of the lab, the sender's clock made unrelated to the receiver's."""

import contextlib
import gzip
import json
import random
import struct
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from tools import lab
from tools.lab import programs
from tools.lab.cases import Case


@contextlib.contextmanager
def tcpdump(host: str, file: Path, precision: str) -> Iterator[None]:
    options = f"-i eth0 -s 128 -B 65536 -Z root --time-stamp-precision {precision} port 5000 or 53"
    with lab.running(host, "tcpdump", "-w", file, *options.split()) as process:
        if not process.stderr or not process.stderr.readline():
            raise RuntimeError("tcpdump did not start")
        time.sleep(0.2)
        yield
        time.sleep(1.1)  # tcpdump's ring hands over its last block after a second
        process.terminate()
        process.wait()


def compress(file: Path, offset_ns: int = 0, drift: float = 0) -> None:
    """Replace a little-endian pcap by a gzipped one, its clock shifted and sped up."""
    data, at, first_ns = bytearray(file.read_bytes()), 24, None
    tick_ns = 1000 if data[0] == 0xD4 else 1
    while at < len(data):
        seconds, fraction, kept = struct.unpack_from("<III", data, at)
        time_ns = seconds * 10**9 + fraction * tick_ns
        first_ns = first_ns or time_ns
        seconds, rest = divmod(time_ns + offset_ns + round((time_ns - first_ns) * drift), 10**9)
        struct.pack_into("<II", data, at, seconds, rest // tick_ns)
        at += 16 + kept
    Path(f"{file}.gz").write_bytes(gzip.compress(data, mtime=0))
    file.unlink()


def record(case: Case, folder: Path, rng: random.Random, radio: Path | None = None) -> None:
    sent, received = (folder / f"{case.name}.{end}.pcap" for end in ("snd", "rcv"))
    precision = rng.choice(("micro", "nano"))
    with (
        lab.path(case.forward, case.reverse, rng.randrange(10**6), radio=radio),
        programs.ready(case) as command,
    ):
        lab.run("far", case.router or "true")
        lab.run("client", case.sender or "true")
        lab.run("server", f"sysctl -w net.ipv4.tcp_timestamps={case.timestamps:d}")
        lab.run("server", f"sysctl -w net.ipv4.tcp_window_scaling={case.scaling:d}")
        if case.gro:
            lab.run("far", "ethtool -K eth0 tso off gso off")
            lab.run(
                "server",
                """
                ethtool -K eth0 gro on; echo 300000 > /sys/class/net/eth0/gro_flush_timeout""",
            )
        with (
            tcpdump("client", sent, precision),
            tcpdump("server", received, precision),
            programs.beside(case),
        ):
            done = subprocess.run(command, check=True, timeout=90, stdout=subprocess.PIPE)
    if case.cause:
        report = json.loads(done.stdout)
        case.waited_ns, case.kernel = report.pop("waited_ns", None), report or None
    compress(received)
    compress(sent, rng.randint(-30 * 10**9, 30 * 10**9), rng.uniform(-80e-6, 80e-6))
