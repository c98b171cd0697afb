"""Captures of many hosts: the samples, replayed under other addresses."""

import functools
import ipaddress

import synth
from conftest import CAPTURES

SERVER, FIRST_CLIENT = "203.0.113.1", ipaddress.ip_address("100.64.0.1")
_LAB = [ipaddress.ip_address(address).packed for address in (synth.A, synth.B)]
_SYN_ACK = 0x12


@functools.cache
def _served(name):
    """The sample's records, with the end that sends the data made the one that answers."""
    records = synth.records_of(CAPTURES / f"{name}.pcap.gz")
    sent = [sum(wire for _, frame, wire in records if frame[26:30] == address) for address in _LAB]
    sender = _LAB[sent[1] > sent[0]]
    first = next(frame for _, frame, _ in records if frame[26:30] == sender)
    return (records if first[47] & _SYN_ACK == _SYN_ACK else records[2:]), sender


def visit(name, client, start_ns=0, port=443):
    """A download by that client, seen from where the sample was taken."""
    records, sender = _served(name)
    if isinstance(client, int):
        client = FIRST_CLIENT + client
    hosts = [ipaddress.ip_address(address).packed for address in (SERVER, client)]
    ports = [number.to_bytes(2) for number in (port, 50_000)]
    ends = [b"".join(hosts[::step] + ports[::step]) for step in (1, -1)]
    shift_ns = synth.START_NS + start_ns - records[0][0]
    return [
        (time_ns + shift_ns, frame[:26] + ends[frame[26:30] != sender] + frame[38:], wire)
        for time_ns, frame, wire in records
    ]


def merged(visits):
    return synth.pcap(
        sorted((record for one in visits for record in one), key=lambda record: record[0])
    )


def many_clients(names, apart_ns=10**8):
    """A client for each name, one after another."""
    return merged(visit(name, at, at * apart_ns) for at, name in enumerate(names))


def with_roles_swapped(name):
    """The sample, as if its server had opened the connections."""
    return synth.pcap(
        (time_ns, frame[:47] + bytes([frame[47] ^ 0x10 * (frame[47] >> 1 & 1)]) + frame[48:], wire)
        for time_ns, frame, wire in synth.records_of(CAPTURES / f"{name}.pcap.gz")
    )
