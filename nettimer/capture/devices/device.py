"""What the capture devices that Scapy opens have in common."""

from typing import Protocol

from nettimer.capture.devices.cooked import SNAP_BYTES

KEPT_BYTES = SNAP_BYTES + 32  # with a link header
BUFFER_BYTES = 4 << 20  # 22,000 frames cut that short: a sixth of a second of a full gigabit

Frame = tuple[bytes, int, int]  # what was kept, its length on the wire, and its time in ns


class Device(Protocol):
    link_type: int

    def descriptor(self) -> int | None:
        """One that `select` can wait on, if there is any."""

    def read(self) -> list[Frame]:
        """Without waiting."""

    def new_drops(self) -> int: ...

    def close(self) -> None: ...
