"""Names for addresses, from a capture's DNS answers and TLS SNI. Nothing is looked up.

dpkt's parsers need whole messages, and captures cut them; these read as far as the bytes go.
"""

import ipaddress
import struct
from collections.abc import Iterator

from nettimer.arrays import Array
from nettimer.capture import columns
from nettimer.capture import packets as p

MAX_NAMES = 100_000
_MAX_MESSAGES = 200_000  # of each kind
_DNS_HEADER_BYTES = 12
_ADDRESS_BYTES = {1: 4, 28: 16}  # by record type: A and AAAA
_HANDSHAKE, _CLIENT_HELLO, _SERVER_NAME = 0x16, 1, 0
_HELLO_FIXED_BYTES = 43  # record and handshake headers, version and random
_MIN_DNS_BYTES, _MIN_HELLO_BYTES = 30, 60
_MAX_NAME_BYTES = 253


def _text(raw: bytes) -> str:
    return raw[:_MAX_NAME_BYTES].decode("ascii", "backslashreplace").lower()


def _labels(message: bytes, at: int) -> tuple[list[bytes], int]:
    """Up to any pointer, which is not followed."""
    labels = []
    while 0 < (size := message[at]) < 0xC0:
        labels.append(message[at + 1 : at + 1 + size])
        at += 1 + size
    return labels, at + 1 + bool(size)


def dns_question(message: bytes) -> str | None:
    try:
        return _text(b".".join(_labels(message, _DNS_HEADER_BYTES)[0])) or None
    except IndexError:
        return None


def dns_answers(message: bytes) -> Iterator[tuple[bytes, str]]:
    """Each address with the name that was asked for, which says more than any alias of it."""
    try:
        flags, questions, answers = struct.unpack_from(">2xHHH", message)
        labels, at = _labels(message, _DNS_HEADER_BYTES)
        at += 4
        for _ in range(answers if flags & 0x8000 and questions == 1 and labels else 0):
            kind, size = struct.unpack_from(">H6xH", message, at := _labels(message, at)[1])
            address, at = message[at + 10 : at + 10 + size], at + 10 + size
            if len(address) == size == _ADDRESS_BYTES.get(kind):
                yield address, _text(b".".join(labels))
    except (IndexError, struct.error):
        return


def server_name(hello: bytes) -> str | None:
    try:
        at = _HELLO_FIXED_BYTES
        for width in (1, 2, 1):  # session, cipher suites, compression
            at += width + int.from_bytes(hello[at : at + width])
        at += 2
        while True:
            kind, size = struct.unpack_from(">HH", hello, at)
            if kind == _SERVER_NAME:
                (length,) = struct.unpack_from(">H", hello, at + 7)
                name = hello[at + 9 : at + 9 + length]
                return _text(name) if name and len(name) == length else None
            at += 4 + size
    except struct.error:
        return None


class Names:
    """A TLS name wins, since many names can resolve to one address and only one was used."""

    def __init__(self) -> None:
        self._asked: dict[bytes, str] = {}
        self._sni_names: dict[tuple[int, bool], str] = {}
        self._questions: dict[int, str] = {}  # by the time of the answer; the latest ones
        self._all_names: dict[bytes, set[str]] = {}
        self._dns_left = self._tls_left = _MAX_MESSAGES

    def observe(self, data: Array, packets: Array, ip_at: Array, end: Array) -> None:
        """`end` is 0 for the rows to pass over."""
        at, view = ip_at + (packets["size_bytes"] - packets["payload_bytes"]), data.data
        is_candidate = (data.take(at, mode="clip") == _HANDSHAKE) | (
            columns.src_port(packets) == p.DNS_PORT
        )
        rows = is_candidate.nonzero()[0]
        rows = rows[end[rows] - at[rows] >= _MIN_DNS_BYTES]
        fields = (
            at[rows].tolist(),
            end[rows].tolist(),
            packets[["pair", "ports", "flags", "time_ns"]][rows].tolist(),
        )
        for start, stop, (pair, ports, flags, time_ns) in zip(*fields, strict=True):
            if flags & p.UDP and ports >> 16 == p.DNS_PORT and self._dns_left:
                self._dns_left -= 1
                self._observe_answer(bytes(view[start:stop]), time_ns)
            elif (
                flags & p.TCP
                and stop - start >= _MIN_HELLO_BYTES
                and view[start + 5] == _CLIENT_HELLO
            ):
                self._observe_hello((pair, not flags & p.REVERSED), view[start:stop])

    def _observe_answer(self, message: bytes, time_ns: int) -> None:
        if question := dns_question(message):
            self._questions[time_ns] = question
            if len(self._questions) > MAX_NAMES:
                self._questions = dict(list(self._questions.items())[MAX_NAMES // 2 :])
        for address, name in dns_answers(message):
            if len(self._asked) < MAX_NAMES:
                self._asked.setdefault(address, name)
                self._all_names.setdefault(address, set()).add(name)

    def _observe_hello(self, key: tuple[int, bool], hello: memoryview) -> None:
        if key not in self._sni_names and len(self._sni_names) < MAX_NAMES and self._tls_left:
            self._tls_left -= 1
            if hello[0] == _HANDSHAKE and (sni := server_name(bytes(hello))):
                self._sni_names[key] = sni

    def answered_at(self, time_ns: int) -> set[str]:
        """The name that a DNS answer was for; empty where the capture cut it off."""
        return {self._questions[time_ns]} if time_ns in self._questions else set()

    def resolving_to(self, address: str) -> set[str]:
        return self._all_names.get(ipaddress.ip_address(address).packed, set())

    def by_address(self, pairs: p.HostPairs) -> dict[str, str]:
        names = {str(ipaddress.ip_address(raw)): name for raw, name in self._asked.items()}
        sni_names = reversed(self._sni_names.items())
        return names | {pairs.hosts(key)[int(side)]: name for (key, side), name in sni_names if key}
