"""Single keys from a terminal, without waiting for them."""

import contextlib
import os
import select
import sys
from collections.abc import Callable, Iterator
from typing import Any

_MAX_KEYS = 256


@contextlib.contextmanager
def pressed() -> Iterator[Callable[[], str] | None]:
    """Gives a function for what was typed since its last call, if there is a keyboard."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: "".join(msvcrt.getwch() for _ in range(_MAX_KEYS) if msvcrt.kbhit())
    else:
        import termios
        import tty

        keyboard, before = sys.stdin.fileno(), list[Any]()

        def is_ours() -> bool:
            """A job in the background is stopped if it touches its terminal."""
            try:
                return os.tcgetpgrp(keyboard) == os.getpgrp()
            except OSError:  # it is not the controlling one, as under sudo or `setsid`
                return True

        def read() -> str:
            with contextlib.suppress(OSError, termios.error):
                if is_ours():
                    before[:] = before or [termios.tcgetattr(keyboard)]
                    tty.setcbreak(keyboard, termios.TCSANOW)  # each time, as Ctrl-Z undoes it
                    if select.select([keyboard], [], [], 0)[0]:
                        return os.read(keyboard, _MAX_KEYS).decode(errors="replace")
            return ""

        try:
            yield read
        finally:
            with contextlib.suppress(termios.error):
                if before and is_ours():
                    termios.tcsetattr(keyboard, termios.TCSAFLUSH, before[0])
