"""The control channel's frames and messages, without sockets. docs/protocol.md describes them.

Any bytes give a message or a ProtocolError.
"""

import hashlib
import hmac
import json
import os
import struct
from typing import Any

from nettimer.active import plan as plans
from nettimer.active.plan import Plan
from nettimer.errors import InputError, NettimerError
from nettimer.models.bursts import BurstSpec, Role

VERSION = 1
DEFAULT_PORT = 7462
MAX_MESSAGE_BYTES, MAX_HELLO_BYTES = 256 * 1024, 1024
_MIN_KEY_BYTES, _MAX_KEY_BYTES = 16, 4096
_TAG_BYTES = hashlib.sha256().digest_size

Message = dict[str, Any]


class ProtocolError(NettimerError):
    def __init__(self, what: str) -> None:
        advice = "Check that nettimer is what answers on that port."
        super().__init__("protocol", f"the other end sent {what}. {advice}")


def read_key(path: str | os.PathLike[str]) -> bytes:
    """A text key is the same key however an editor saved it."""
    make = "Make one with: openssl rand -hex 32 > FILE"
    try:
        with open(path, "rb") as file:
            key = file.read(_MAX_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(
            "key", f"cannot read the key file {path}: {error.strerror}. {make}"
        ) from None
    if len(key) <= _MAX_KEY_BYTES:
        try:
            encoding = "utf-16" if key[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            key = key.decode(encoding).strip().encode()
        except UnicodeError:
            pass  # a binary key
    if not _MIN_KEY_BYTES <= len(key) <= _MAX_KEY_BYTES:
        raise InputError(
            "key", f"the key in {path} must be {_MIN_KEY_BYTES} to {_MAX_KEY_BYTES} bytes. {make}"
        )
    return key


def proof(key: bytes, purpose: str, server_nonce: str, client_nonce: str) -> bytes:
    text = json.dumps(["nettimer", VERSION, purpose, server_nonce, client_nonce])
    return hmac.digest(key, text.encode(), "sha256")


def number(message: Message, name: str, least: int = 0, most: int = 2**63 - 1) -> int:
    value = message.get(name)
    if type(value) is not int or not least <= value <= most:
        raise ProtocolError(f"a message with a bad {name}")
    return value


def numbers(message: Message, name: str, count: int | None = None) -> list[int]:
    values = message.get(name)
    if (
        not isinstance(values, list)
        or count not in (None, len(values))
        or not all(type(value) is int and 0 <= value < 2**62 for value in values)
    ):
        raise ProtocolError(f"a message with a bad {name}")
    return values


def text(message: Message, name: str) -> str:
    if not isinstance(value := message.get(name), str) or len(value) > 500:
        raise ProtocolError(f"a message with a bad {name}")
    return value


def plan_fields(plan: Plan) -> list[int]:
    return [n for s in plan for n in (int(s.role), s.count, s.size_bytes, s.gap_ns, s.pause_ns)]


def plan_of(message: Message) -> list[BurstSpec]:
    values = numbers(message, "shots")
    rows = list(zip(*[iter(values)] * 5, strict=False))
    if (
        not rows
        or len(values) % 5
        or sum(row[1] for row in rows) > plans.MAX_PACKETS
        or not all(
            role <= max(Role)
            and count
            and plans.MIN_BYTES <= size <= plans.MAX_BYTES
            and gap_ns < 2**32
            for role, count, size, gap_ns, _ in rows
        )
    ):
        raise ProtocolError("a plan outside the protocol's limits")
    sizes = numbers(message, "batches", len(rows)) if "batches" in message else [1] * len(rows)
    if not all(1 <= size <= plans.MAX_BATCH for size in sizes):
        raise ProtocolError("a plan outside the protocol's limits")
    plan = [
        BurstSpec(Role(row[0]), row[1], row[2], row[3], row[4], size)
        for row, size in zip(rows, sizes, strict=True)
    ]
    if sum(spec.duration_ns for spec in plan) > plans.MAX_DURATION_NS:
        raise ProtocolError("a plan that lasts too long")
    return plan


class Framer:
    """Length-prefixed JSON. Once keyed, each frame carries an HMAC over its number and content."""

    def __init__(self) -> None:
        self.max_bytes = MAX_HELLO_BYTES
        self._pending, self._keys = bytearray(), (b"", b"")
        self._sent = self._received = 0

    def use_keys(self, sending: bytes, receiving: bytes) -> None:
        self._keys = sending, receiving

    @staticmethod
    def _tag(key: bytes, count: int, body: bytes) -> bytes:
        return hmac.digest(key, struct.pack(">Q", count) + body, "sha256") if key else b""

    def pack(self, message: Message) -> bytes:
        body = json.dumps(message, separators=(",", ":")).encode()
        tag = self._tag(self._keys[0], self._sent, body)
        self._sent += bool(tag)
        return struct.pack(">I", len(body)) + body + tag

    def feed(self, data: bytes) -> None:
        self._pending += data

    def next(self) -> Message | None:
        if len(self._pending) < 4:
            return None
        end = 4 + int.from_bytes(self._pending[:4])
        if end - 4 > self.max_bytes:
            raise ProtocolError("a message that is too long")
        stop = end + _TAG_BYTES * bool(self._keys[1])
        if len(self._pending) < stop:
            return None
        body, tag = bytes(self._pending[4:end]), bytes(self._pending[end:stop])
        del self._pending[:stop]
        if not hmac.compare_digest(tag, self._tag(self._keys[1], self._received, body)):
            raise ProtocolError("a message with a bad signature")
        self._received += bool(tag)
        try:
            message = json.loads(body)
        except (ValueError, RecursionError):
            raise ProtocolError("something that is not JSON") from None
        if not isinstance(message, dict) or not isinstance(message.get("type"), str):
            raise ProtocolError("a message with no type")
        return message
