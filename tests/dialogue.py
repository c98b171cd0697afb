"""One TCP connection written packet by packet, as a capture at the client shows it."""

import struct

import synth

MSS, FIN, SYN, RST, PUSH, ACK, ECE = 1448, 0x01, 0x02, 0x04, 0x08, 0x10, 0x40
CLIENT, SERVER = synth.B, synth.A


class Dialogue:
    """Times are seconds. `now` is that of the last packet."""

    def __init__(
        self, now=0.0, rtt=0.04, server=SERVER, client=CLIENT, port=40000, ttl=64, stamps=True
    ):
        self.now, self.rtt, self.records, self.stamps = now, rtt, [], stamps
        self.hosts, self.port, self.ttls = (
            (client, server),
            port,
            (ttl, ttl if server == client else 55),
        )
        self.seq, self._times = [1000, 9000], ([], [])

    def latest_tsval(self, side):
        """The last timestamp that had reached that side."""
        until = self.now - self.rtt * side + 1e-9
        return next((tsval for now, tsval in self._times[1 - side][::-1] if now <= until), 0)

    def packet(
        self, side, size=0, flags=ACK, window=500, options=b"", seq=None, echo=None, payload=b""
    ):
        """Side 0 is the client. `seq` names bytes to send again. `payload` is what was captured."""
        tsval = round(self.now * 1000) + 5000
        stamps = struct.pack(">BBBBII", 1, 1, 8, 10, tsval, echo or self.latest_tsval(side))
        ports = (self.port, 443)[:: 1 - 2 * side]
        header = synth.tcp(
            seq or self.seq[side], self.seq[1 - side], ports, flags, stamps * self.stamps + options
        )
        header = header[:14] + struct.pack(">H", window) + header[16:]
        src, dst = self.hosts[:: 1 - 2 * side]
        whole = len(header) + size + (40 if ":" in src else 20)
        ip = synth.ip(header + payload, 6, src, dst, whole, len(self.records) + 1, self.ttls[side])
        self.records.append(
            (synth.START_NS + round(self.now * 1e9), synth.ethernet(ip), whole + 14)
        )
        self.seq[side] += 0 if seq else size + bool(flags & SYN)
        self._times[side].append((self.now, tsval))
        return self

    def wait(self, seconds):
        self.now += seconds
        return self

    def syn(self, side=0, **more):
        offers = struct.pack(">BBHBBBB", 2, 4, MSS + 12, 1, 3, 3, 7)
        return self.packet(side, 0, SYN | ACK * side, 64240, offers, **more)

    def open(self):
        return self.syn().wait(self.rtt).syn(1).wait(1e-5).packet(0)

    def ask(self, size=300, think=0.0):
        self.wait(1e-4).packet(0, size, ACK | PUSH).wait(self.rtt)
        return self.packet(1).wait(think) if think else self

    def reply(self, size, rate_bps=50e6):
        for left in range(size, 0, -MSS):
            self.wait(12_000 / rate_bps).packet(1, min(left, MSS), ACK | PUSH * (left <= MSS))
            self.wait(1e-6).packet(0)
        return self


def without_bare_acks(dialogue):
    """As Wireshark's filter `tcp.len > 0` leaves it."""
    return [record for record in dialogue.records if record[2] > len(record[1])]


def pcap(*parts):
    return synth.pcap(sorted(record for part in parts for record in getattr(part, "records", part)))
