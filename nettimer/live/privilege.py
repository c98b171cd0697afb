"""Say how to get the right to capture, and give it up once the capture socket is open."""

import contextlib
import ctypes
import os
import shlex
import sys
from collections.abc import Iterator

import numpy as np

from nettimer.errors import NettimerError

_NOBODY = 65534
_CAPBSET_DROP, _NO_NEW_PRIVS, _CAPABILITY_V3 = 24, 38, 0x20080522


@contextlib.contextmanager
def explained(otherwise: str = "") -> Iterator[None]:
    """`otherwise` is a sentence on what works without."""
    run = f"{otherwise} Or run" if otherwise else "Run"
    try:
        yield
    except PermissionError:
        if sys.platform == "win32":
            message = f"Npcap refused the capture. {run} nettimer as administrator."
            raise NettimerError("permission", message) from None
        command = shlex.join(["sudo", sys.executable, "-m", "nettimer", *sys.argv[1:]])
        message = f"capturing packets needs root. {run}: {command}"
        raise NettimerError("permission", message) from None


def _can_run_as(user: int, group: int) -> bool:
    """Modules are still imported later, so the user must be able to read the installation."""
    os.setegid(group)
    os.seteuid(user)
    try:
        return all(
            os.access(file, os.R_OK, effective_ids=True)
            for file in (os.__file__, np.__file__, __file__)
        )
    finally:
        os.seteuid(0)
        os.setegid(0)


def drop() -> None:
    """Become the user who ran sudo, or nobody, and keep no capability. Call before any thread."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None, use_errno=True)
    for capability in range(64):
        libc.prctl(_CAPBSET_DROP, capability, 0, 0, 0)
    if os.geteuid() == 0:
        user, group = (
            int(os.environ.get(name) or 0) or _NOBODY for name in ("SUDO_UID", "SUDO_GID")
        )
        with contextlib.suppress(OSError):  # a container may have no other user to become
            os.setgroups([])
            if _can_run_as(user, group):
                os.setgid(group)
                os.setuid(user)
    header, none = (ctypes.c_uint32 * 2)(_CAPABILITY_V3, 0), (ctypes.c_uint32 * 6)()
    if libc.capset(header, none) or libc.prctl(_NO_NEW_PRIVS, 1, 0, 0, 0):
        raise NettimerError(
            "permission", f"cannot give up privileges: {os.strerror(ctypes.get_errno())}."
        )
