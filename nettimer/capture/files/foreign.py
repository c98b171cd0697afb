"""Name the capture formats that are not read, so that the error can say how to convert them."""

import shlex
import struct

from nettimer.errors import InputError

_MAGICS = {
    b"snoop\0\0\0": "Sun snoop",
    b"GMBU": "Microsoft Network Monitor",
    b"RTSS": "Microsoft Network Monitor",
    b"XCP\0": "NetXray or Windows Sniffer",
    b"TRSNIFF data": "DOS Sniffer",
    b"iptrace ": "AIX iptrace",
    b"\x7fver": "OmniPeek",
    b"ObserverPktBuffer": "Viavi Observer",
    b"\x05VNF": "Visual Networks",
    b"\xaa\xaa\xaa\xaa": "InfoVista 5View",
    b"btsnoop\0": "btsnoop",
    b"\0\0\0\1\0\0\0\0\0\7\xd0\0": "HP-UX nettl",
    b"TR\0d\0\0\0\0": "HP-UX nettl",
}
_ARCHIVES = {
    b"PK\3\4": "a zip file",
    b"7z\xbc\xaf": "a 7-Zip file",
    b"\2\x21\x4c\x18": "in lz4's legacy form",
}


def _is_erf(head: bytes) -> bool:
    """ERF has no magic number, so follow its first records."""
    at, seconds = 0, list[int]()
    while at + 16 <= len(head) and len(seconds) < 8:
        (second,), (kind, length) = (
            struct.unpack_from("<4xI", head, at),
            struct.unpack_from(">BxH", head, at + 8),
        )
        if not 1 <= kind & 0x7F <= 48 or length < 16:
            return False
        seconds.append(second)
        at += length
    return (len(seconds) > 1 or at == len(head)) and max(seconds) - min(seconds) < 86_400


def _is_reencoded(head: bytes) -> bool:
    """What survives of a header: pcap's version and zeros, or pcapng's mark of byte order."""
    start = head[:64]
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        start = (
            start[2:].decode("utf-16-le" if start[0] == 0xFF else "utf-16-be", "replace").encode()
        )
    is_pcapng = start.removeprefix(b"\xef\xbb\xbf").startswith((b"\r", b"\n")) and b"M<+" in start
    return is_pcapng or 0 < start.find(b"\2\0\4\0" + bytes(8)) < 20


def refusal(name: str, head: bytes) -> InputError:
    if not head:
        return InputError("empty", f"{name} is empty. Record a capture with: tcpdump -w FILE")
    if _is_reencoded(head):
        return InputError(
            "reencoded",
            f"{name} was re-encoded as text, as PowerShell's > and | do (often to UTF-16), which "
            "destroys a capture. Record it again with the tool's own -w FILE, or from cmd.exe.",
        )
    if form := next((form for magic, form in _ARCHIVES.items() if head.startswith(magic)), None):
        return InputError("other_format", f"{name} is {form}. Unpack it first.")
    known = (form for magic, form in _MAGICS.items() if head.startswith(magic))
    form = next(known, "Endace ERF" if _is_erf(head) else None)
    convert = f"editcap -F pcapng {shlex.quote(name)} converted.pcapng"
    if form:
        return InputError("other_format", f"{name} is in {form} format. Convert it: {convert}")
    return InputError(
        "not_a_capture",
        f"{name} is not a pcap or pcapng capture. If Wireshark opens it, convert it: {convert}",
    )
