"""Linux shows an IPsec packet twice: as ESP, and as its plain text a moment before or after."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

_OVERHEAD_BYTES = 16, 120  # ESP's header and check, up to those with IPv6, UDP and padding
_DECRYPTING_NS = 300_000
_NEIGHBOURS = 8  # a host decrypts a few packets at a time
_PAIRED_SHARE = 0.8  # other traffic beside a tunnel fits far fewer of its packets by chance


def _plaintext_rows(packets: Array, esp: Array) -> Array:
    """For each ESP row the row of its plain text, or -1."""
    plain, is_free = np.full(len(esp), -1), packets["flags"] & p.ESP == 0
    size_bytes, time_ns = packets["size_bytes"], packets["time_ns"]
    for offset in (sign * step for step in range(1, _NEIGHBOURS + 1) for sign in (1, -1)):
        other = (esp + offset).clip(0, len(packets) - 1)
        overhead = size_bytes[esp] - size_bytes[other]
        fits = (plain < 0) & is_free[other] & (other == esp + offset)
        fits &= (overhead >= _OVERHEAD_BYTES[0]) & (overhead <= _OVERHEAD_BYTES[1])
        fits &= np.abs(time_ns[other] - time_ns[esp]) < _DECRYPTING_NS
        plain[fits], is_free[other[fits]] = other[fits], False
    return plain


def without_esp_copies(packets: Array) -> Array:
    """The plain text stays, with the size that crossed the link."""
    esp = (packets["flags"] & p.ESP).nonzero()[0]
    if not 0 < len(esp) < len(packets):
        return packets
    way = packets["pair"][esp] * np.uint64(2) + (packets["flags"][esp] & p.REVERSED != 0)
    which, plain = np.unique(way, return_inverse=True)[1], _plaintext_rows(packets, esp)
    is_paired = np.bincount(which, plain >= 0) > _PAIRED_SHARE * np.bincount(which) + 1
    is_copy = (plain >= 0) & is_paired[which]
    packets["size_bytes"][plain[is_copy]] = packets["size_bytes"][esp[is_copy]]
    return p.select(packets, np.delete(np.arange(len(packets)), esp[is_copy]))
