"""The program's entry. It imports next to nothing, so that Ctrl-C is handled from the start."""

import signal
import sys
import time

from nettimer.errors import NO_MEMORY, is_out_of_memory
from nettimer.interrupts import ENDINGS, REPEAT_S

INTERRUPTED = 130


class _Stop(KeyboardInterrupt):
    """Python ends itself by SIGINT if the plain class ever leaves an `exec`, even when caught."""


def main() -> None:
    signals: list[tuple[int, float]] = []

    def stop(number: int, _: object) -> None:
        if not signals or time.monotonic() > signals[-1][1] + REPEAT_S:
            signals.append((number, time.monotonic()))
            raise _Stop  # so that drafts are removed, and what is known is printed

    try:
        for number in ENDINGS:
            if signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, stop)
        from nettimer import cli

        status = cli.run()
    except BaseException as error:  # an interrupted import can surface as any error
        if not signals and is_out_of_memory(error):
            sys.exit(f"nettimer: {NO_MEMORY}")
        if not signals:
            raise
        status = INTERRUPTED
    for number in ENDINGS:
        signal.signal(number, signal.SIG_IGN)
    # SIGTERM is how a service is meant to end.
    is_service = status == 0 and sys.argv[1:2] in (["serve"], ["watch"])
    if not signals or (is_service and signals[0][0] == signal.SIGTERM):
        sys.exit(status)
    sys.exit(128 + signals[0][0])


if __name__ == "__main__":
    main()
