"""Web servers on loopback, good and bad."""

import contextlib
import socket
import ssl
import threading
import time

BLOCK = bytes(1 << 14)


def head(status=200, *fields):
    return "\r\n".join([f"HTTP/1.1 {status} X", *fields, "", ""]).encode("latin-1")


def large(stream, _, seconds=8):
    """Chunks at about 13 Mb/s, for as long as it is read."""
    stream.sendall(head(200, "Transfer-Encoding: chunked"))
    for _ in range(seconds * 100):
        stream.sendall(b"4000\r\n" + BLOCK + b"\r\n")
        time.sleep(0.01)


def fixed(*reply):
    return lambda stream, _: stream.sendall(b"".join(reply))


@contextlib.contextmanager
def serving(answer, certificate=None, host="127.0.0.1"):
    """Yields its URL, and each connection's requests. `answer` returns True to stay connected."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener, received = socket.create_server((host, 0), family=family), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    if certificate:
        context.load_cert_chain(certificate, certificate.with_name("key"))

    def talk(stream, requests):
        with contextlib.suppress(OSError), stream:
            stream.settimeout(20)
            with context.wrap_socket(stream, server_side=True) if certificate else stream as own:
                while len(requests) < 1000 and (request := own.recv(1 << 16)):
                    requests.append(request.decode("latin-1"))
                    if answer(own, requests[-1]) is not True:
                        return

    def accept():
        with contextlib.suppress(OSError):
            for _ in range(100):
                stream = listener.accept()[0]
                received.append([])
                threading.Thread(target=talk, args=(stream, received[-1]), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    name = f"[{host}]" if ":" in host else host
    with listener:
        yield f"http{'s' if certificate else ''}://{name}:{listener.getsockname()[1]}", received
        listener.shutdown(socket.SHUT_RDWR)
