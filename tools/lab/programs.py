"""Start the programs that a case's traffic needs, and give the command that makes it."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tools import lab
from tools.lab import fetching, held, traffic
from tools.lab.cases import Case

TRAFFIC = (sys.executable, Path(traffic.__file__))
_NEEDS = {"quic": ("gtlsserver", "gtlsclient", "openssl"), "vpn": ("wireguard-go", "wg")}
_START_S = 0.4


def missing(case: Case) -> str | None:
    return next((tool for tool in _NEEDS.get(case.family, ()) if not shutil.which(tool)), None)


@contextlib.contextmanager
def sink(host: str = "server", *role: str) -> Iterator[None]:
    with lab.running(host, *TRAFFIC, *role or ["sink"]) as process:
        if not process.stdout or not process.stdout.readline():
            raise RuntimeError("the sink did not start")
        yield


def add_sites() -> None:
    lab.run("client", "\n".join(f"ip addr add {site}/32 dev eth0" for site in traffic.SITES))


@contextlib.contextmanager
def sites() -> Iterator[None]:
    """The client becomes many web sites, for the server to browse."""
    add_sites()
    with sink("client", "sites"):
        yield


@contextlib.contextmanager
def _quic(control: object, size_bytes: object, folder: Path) -> Iterator[list[str]]:
    key, certificate = folder / "key", folder / "certificate"
    (folder / "file").write_bytes(bytes(int(str(size_bytes))))
    request = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=lab",
        "-keyout",
    ]
    subprocess.run([*request, key, "-out", certificate], check=True, capture_output=True)
    where = lab.CLIENT, traffic.PORT
    with lab.running(
        "client", "gtlsserver", "-q", f"--cc={control}", "-d", folder, *where, key, certificate
    ):
        time.sleep(_START_S)
        options = "-q --exit-on-all-streams-close --max-data=64M --max-stream-data-bidi-local=64M"
        yield lab.on("server", "gtlsclient", *options.split(), *where, "https://lab/file")


@contextlib.contextmanager
def _wireguard(folder: Path) -> Iterator[None]:
    """A tunnel in which the server is 2001:db8:9::2."""
    ends = ("client", "server", lab.SERVER), ("server", "client", lab.CLIENT)
    lab.run("client", f"umask 077; wg genkey > {folder}/client; wg genkey > {folder}/server")
    with contextlib.ExitStack() as cleanup:
        for number, (host, peer, address) in enumerate(ends, 1):
            name = f"wg{number}{folder.name[-8:]}"  # its control socket is shared by all hosts
            process = cleanup.enter_context(lab.running(host, "wireguard-go", "-f", name))
            cleanup.callback(process.wait)
            cleanup.callback(process.terminate)
            time.sleep(_START_S)
            lab.run(
                host,
                f"""
                wg set {name} listen-port {traffic.PORT} private-key {folder}/{host} \
                    peer $(wg pubkey < {folder}/{peer}) allowed-ips 2001:db8:9::/64 \
                    endpoint {address}:{traffic.PORT}
                ip addr add 2001:db8:9::{number}/64 dev {name} nodad; ip link set {name} up""",
            )
        yield


@contextlib.contextmanager
def ready(case: Case) -> Iterator[list[str]]:
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        if case.family == "quic":
            yield cleanup.enter_context(_quic(case.traffic[0], case.traffic[1], folder))
            return
        if case.traffic[0] == "browse":
            cleanup.enter_context(sites())
            yield lab.on("server", *TRAFFIC, *case.traffic)
            return
        if case.traffic[0] == "held":
            script = sys.executable, Path(held.__file__)
            cleanup.enter_context(sink("server", "unseen", "sink"))
            reader = cleanup.enter_context(
                lab.running("server", *script, "receive", case.traffic[1])
            )
            assert reader.stdout and reader.stdout.readline()
            yield lab.on("client", *script, "send", case.traffic[1], case.dst)
            return
        if case.traffic[0] == "fetching":
            script = sys.executable, Path(fetching.__file__)
            add_sites()
            site = cleanup.enter_context(lab.running("client", *script, "serve", case.traffic[1]))
            assert site.stdout and site.stdout.readline()
            yield lab.on("server", *script, "fetch", case.traffic[1], case.src)
            return
        if case.family == "vpn":
            cleanup.enter_context(_wireguard(folder))
        else:
            cleanup.enter_context(sink())
        cleanup.enter_context(sink("server", "unseen", "sink"))
        yield lab.on("client", *TRAFFIC, *case.traffic)


@contextlib.contextmanager
def beside(case: Case) -> Iterator[None]:
    """Runs the traffic that shares the line without being captured."""
    with contextlib.ExitStack() as cleanup:
        if case.unseen:
            cleanup.enter_context(lab.running("client", *TRAFFIC, "unseen", *case.unseen))
            time.sleep(_START_S)
        yield
