"""Stand-ins for speed-test servers, and for what comes between: standin.py PORT SETTINGS_AS_JSON

`kind` is cloudflare, librespeed, nq, portal or relay. Each ends by itself after two minutes.
"""

import contextlib
import json
import os
import signal
import socket
import ssl
import sys
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

_BLOCK, _LIFETIME_S = os.urandom(1 << 16), 120
_UPLOADS = {"cloudflare": "/__up", "librespeed": "empty.php", "nq": "/upload"}
_SO_MAX_PACING_RATE = 47
PAGE = b"<!doctype html><title>Sign in</title>" + b" " * 150_000


@dataclass
class Settings:
    kind: str
    folder: str = "/backend/"  # LibreSpeed's
    certificate: str = ""
    onward: str = ""  # the portal's login page, the relay's server, or nq's URL for uploads
    think_s: float = 0  # before the first large reply
    pace_bps: float = 0  # of each connection
    max_post_bytes: int = 10**9
    post_status: int = 200
    received: list[tuple[str, str, int]] = field(default_factory=list)  # method, target, length
    posted: list[bytes] = field(default_factory=list)  # the start of each body


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm, timeout = "HTTP/1.1", True, 30
    server: "Server"

    def log_message(self, *_: object) -> None:
        pass

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            if pace_bps := self.server.settings.pace_bps:
                self.connection.setsockopt(
                    socket.SOL_SOCKET, _SO_MAX_PACING_RATE, int(pace_bps / 8)
                )
            super().handle()

    def _head(
        self, status: int, size_bytes: int = 0, media_type: str = "", place: str = ""
    ) -> None:
        self.send_response(status)
        fields = {"Content-Length": str(size_bytes), "Content-Type": media_type, "Location": place}
        for name, value in fields.items():
            if value:
                self.send_header(name, value)
        self.end_headers()

    def _text(self, body: bytes, media_type: str) -> None:
        self._head(200, len(body), media_type)
        self.wfile.write(body)

    def _noise(self, size_bytes: int) -> None:
        if size_bytes:
            think_s, self.server.settings.think_s = self.server.settings.think_s, 0
            time.sleep(think_s)
        self._head(200, size_bytes, "application/octet-stream")
        for start in range(0, size_bytes, len(_BLOCK)):
            self.wfile.write(_BLOCK[: size_bytes - start])

    def do_GET(self) -> None:
        own, target = self.server.settings, urlsplit(self.path)
        own.received.append(("GET", self.path, 0))
        numbers = {
            name: int(values[0])
            for name, values in parse_qs(target.query).items()
            if values[0].isdigit()
        }
        match own.kind, target.path.removeprefix(own.folder):
            case "cloudflare", "/__down" if numbers.get("bytes", 0) < 10**8:
                self._noise(numbers.get("bytes", 0))
            case "cloudflare", "/__down":
                self._head(403)
            case "librespeed", "garbage.php":
                self._noise(min(numbers.get("ckSize", 4), 1024) << 20)
            case "librespeed", "empty.php":
                self._head(200, 0, "text/html")
            case "nq", "/.well-known/nq":
                home = f"http{'s' if own.certificate else ''}://{self.headers['Host']}"
                urls = {
                    "large_download_url": f"{home}/large",
                    "upload_url": own.onward or f"{home}/upload",
                }
                self._text(json.dumps({"version": 1, "urls": urls}).encode(), "application/json")
            case "nq", "/large":
                self._noise(10**9)
            case "portal", "/login":
                self._text(PAGE, "text/html")
            case "portal", _:
                self._head(302, place=own.onward)
            case _:
                self._head(404)

    def do_POST(self) -> None:
        own, left_bytes = self.server.settings, int(self.headers["Content-Length"])
        own.received.append(("POST", self.path, left_bytes))
        is_known = urlsplit(self.path).path.removeprefix(own.folder) == _UPLOADS.get(own.kind)
        status = (
            404 if not is_known else 413 if left_bytes > own.max_post_bytes else own.post_status
        )
        if status != 200:
            self.close_connection = True
            return self._head(status, place=own.onward)
        own.posted.append(self.rfile.read(min(left_bytes, len(_BLOCK))))
        left_bytes -= len(own.posted[-1])
        while left_bytes and (part := self.rfile.read1(min(left_bytes, 1 << 20))):
            left_bytes -= len(part)
        self._head(200)


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, host: str, port: int, settings: Settings) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.settings = settings
        super().__init__((host, port), _Handler)
        if settings.certificate:
            context, file = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Path(settings.certificate)
            context.load_cert_chain(file, file.with_name("key"))
            self.socket = context.wrap_socket(self.socket, True, do_handshake_on_connect=False)

    def server_bind(self) -> None:
        self.socket.bind(self.server_address)  # the base class would also look up its own name
        self.server_address = self.socket.getsockname()


def _pump(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 18):
            sink.sendall(data)
    for stream in (source, sink):
        with contextlib.suppress(OSError):
            stream.shutdown(socket.SHUT_RDWR)


def _relay(near: socket.socket, onward: str) -> None:
    """Splits a connection in two, as a satellite's modem does."""
    host, _, port = onward.rpartition(":")
    far = socket.create_connection((host, int(port)))
    for stream in (near, far):
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=_pump, args=(near, far), daemon=True).start()
    _pump(far, near)


def main() -> None:
    signal.alarm(_LIFETIME_S)
    server = Server("::", int(sys.argv[1]), settings := Settings(**json.loads(sys.argv[2])))
    print("ready", flush=True)
    while settings.kind == "relay":
        near = server.socket.accept()[0]
        threading.Thread(target=_relay, args=(near, settings.onward), daemon=True).start()
    server.serve_forever()


if __name__ == "__main__":
    main()
