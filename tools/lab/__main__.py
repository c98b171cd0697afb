"""python -m tools.lab FORWARD [REVERSE]: hold a path up for an hour, or until Ctrl-C."""

import contextlib
import sys
import time

from tools import lab

if problem := lab.why_unavailable() or (len(sys.argv) not in (2, 3) and __doc__):
    sys.exit(problem)
reverse = sys.argv[2] if sys.argv[2:] else lab.FAST_REVERSE
with lab.path(sys.argv[1], reverse), contextlib.suppress(KeyboardInterrupt):
    for name, address in (("client", lab.CLIENT), ("server", lab.SERVER)):
        print(f"{name} {address}: {' '.join(lab.on(name))} COMMAND", flush=True)
    time.sleep(3600)
