"""The signals that end a run, and holding them back for a moment."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

ENDINGS = [
    number
    for number in signal.Signals
    if number.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
]
REPEAT_S = 1.0  # a terminal, sudo and timeout may each pass the same signal on


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Their handlers run at the end; or at once for a later signal, in case something hangs."""
    numbers = ENDINGS if threading.current_thread() is threading.main_thread() else []
    handlers = {
        number.value: own for number in numbers if callable(own := signal.getsignal(number))
    }
    held = list[tuple[int, float]]()

    def hold(number: int, _: object) -> None:
        held.append((number, time.monotonic()))
        if held[-1][1] > held[0][1] + REPEAT_S:
            handlers[number](number, None)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is hold:
                signal.signal(number, handler)
    if held:
        handlers[held[0][0]](held[0][0], None)
