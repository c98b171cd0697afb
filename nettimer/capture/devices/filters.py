"""Classic BPF programs. What a program returns is how much of the packet the kernel keeps."""

from nettimer.errors import InputError

Program = list[tuple[int, int, int, int]]  # code, the jumps if true and if false, and a constant
LOAD, EQUAL, RETURN = 0x20, 0x15, 0x06


def compiled(
    expression: str | None, link_type: int, snap_bytes: int, interface: str | None = None
) -> Program:
    if not expression:
        return [(RETURN, 0, 0, snap_bytes)]
    from scapy.arch import common
    from scapy.error import Scapy_Exception

    try:
        program = common.compile_filter(expression, interface, link_type)
    except ImportError:
        raise InputError(
            "usage", "--bpf needs libpcap. Install it: apt install libpcap0.8"
        ) from None
    except (Scapy_Exception, ValueError):
        raise InputError(
            "usage",
            f"cannot compile the filter {expression!r}. Use IP-level terms: 'tcp port 443'.",
        ) from None
    steps = [(s.code, s.jt, s.jf, s.k & 0xFFFFFFFF) for s in program.bf_insns[: program.bf_len]]
    return [(code, jt, jf, snap_bytes if code == RETURN and k else k) for code, jt, jf, k in steps]
