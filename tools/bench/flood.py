"""Bursts of small frames from ever new hosts, onto a lab interface: flood IFACE RATE SECONDS"""

import socket
import struct
import sys
import time

_BURST, _HOST_PACKETS, _AT_ONCE = 20, 2000, 50


def main(interface: str, rate: str, seconds: str) -> None:
    count, start_s = int(float(rate) * float(seconds)), time.monotonic()
    # The frames name no real station, so the kernel that receives them routes nothing.
    frame = bytearray(bytes.fromhex("020000000009 020000000001 0800 450004cc00000000 3c110000"))
    frame += (
        bytes([198, 18, 0, 0, 192, 0, 2, 1])
        + struct.pack(">HHHH", 4000, 5000, 1208, 0)
        + bytes(1200)
    )
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((interface, 0))
        for burst in range(count // _BURST):
            if (ahead_s := start_s + burst * _BURST / float(rate) - time.monotonic()) > 2e-4:
                time.sleep(ahead_s)
            host = burst % _AT_ONCE + burst * _BURST // (_HOST_PACKETS * _AT_ONCE) * _AT_ONCE
            struct.pack_into(">H", frame, 28, host % 65536)
            for index in range(_BURST):
                struct.pack_into(">H", frame, 18, (burst // _AT_ONCE * _BURST + index) % 65536)
                wire.send(frame)
    print(count / (time.monotonic() - start_s))


if __name__ == "__main__":
    main(*sys.argv[1:])
