"""nettimer serve"""

import contextlib
from typing import Annotated

from typer import Option

from nettimer.cli import output
from nettimer.errors import InputError

EXAMPLES = """\b
Examples:
  nettimer serve                              this machine only
  openssl rand -hex 32 > nettimer.key
  nettimer serve --key-file nettimer.key      anyone who has the key"""


def command(
    key_file: output.KeyFile = None,
    is_open: Annotated[bool, Option("--open", help="Serve anyone, with no key.")] = False,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="TCP and UDP.")] = 7462,
    bind: Annotated[str | None, Option(metavar="ADDRESS", help="Listen only here.")] = None,
    max_time: output.MaxTime = 120,
    max_bytes: output.MaxBytes = 500_000_000,
    max_rate: Annotated[
        float,
        Option(
            metavar="RATE",
            parser=output.rate("--max-rate"),
            show_default="25G",
            help="The fastest to send.",
        ),
    ] = 25e9,
    max_waiting: Annotated[
        int, Option(metavar="N", min=0, max=256, help="Clients that may queue.")
    ] = 16,
    share_timings: Annotated[
        bool, Option("--share-timings", help="Serve `watch --peer`. Needs a key, and root.")
    ] = False,
    as_json: output.Json = False,
) -> None:
    """Be the far end for `probe`, and for two-ended `watch`. Limits are per session."""
    import logging

    from nettimer.active.driver import budget_of
    from nettimer.active.session import control
    from nettimer.active.session.server import Server
    from nettimer.active.session.turn import Limits
    from nettimer.result import SCHEMA

    if key_file and is_open:
        raise InputError("usage", "--open means no key. Give either --open or --key-file.")
    if not 1e5 <= max_rate <= 1e12:
        raise InputError("usage", "--max-rate is a rate from 100k to 1T.")
    key = control.read_key(key_file) if key_file else None
    budget = budget_of(max_time, max_bytes)
    share = None
    if share_timings:
        if not key:
            raise InputError("usage", "--share-timings needs a key. Add --key-file FILE.")
        from nettimer.live.sharing import Sharer

        share = Sharer()
    limits = Limits(budget.time_ns, budget.size_bytes, round(max_rate), max_waiting)
    server = Server(port, bind, key, is_open, limits, share)
    if share:
        from nettimer.live import privilege

        privilege.drop()
        share.start()
    addresses = [listener.stream.getsockname()[0] for listener in server.listeners]
    if as_json:
        output.document({"schema": SCHEMA, "addresses": addresses, "port": server.port})
    else:
        who = (
            "clients with the key"
            if key
            else "anyone"
            if is_open
            else "this machine only; --key-file or --open widens that"
        )
        output.lines([f"Listening on {' and '.join(addresses)} port {server.port}, for {who}."])
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    with contextlib.suppress(KeyboardInterrupt):
        server.serve_forever()
