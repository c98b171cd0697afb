"""nettimer watch"""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from nettimer.cli import outfiles, output

if TYPE_CHECKING:
    from nettimer.live.watching import Capture

EXAMPLES = """\b
Examples:
  sudo nettimer watch
  sudo nettimer watch wlan0 eth0 --duration 60 --write seen.pcapng
  sudo nettimer watch --json --metrics 9462
  sudo nettimer watch --peer 198.51.100.1 --key-file nettimer.key"""


def command(
    interfaces: Annotated[
        list[str] | None, Argument(metavar="IFACE", help="By default, all that are up.")
    ] = None,
    duration: Annotated[
        float | None,
        Option(
            metavar="TIME",
            parser=output.duration("--duration"),
            help="Stop after this long.",
        ),
    ] = None,
    bpf: Annotated[str | None, Option(metavar="EXPR", help="A tcpdump filter.")] = None,
    write: Annotated[
        Path | None, Option(metavar="FILE", help="Keep the headers, as pcapng.")
    ] = None,
    metrics: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics; on loopback by default."),
    ] = None,
    peer: Annotated[
        str | None,
        Option(metavar="HOST", help="Get send times from `serve --share-timings` there."),
    ] = None,
    probe: Annotated[
        str | None,
        Option(metavar="HOST", help="Probe this server while its path stays at 'at least'."),
    ] = None,
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="The server's port.")] = 7462,
    key_file: output.KeyFile = None,
    capture: Annotated[str, Option(metavar="auto|ring|scapy", help="How to capture.")] = "auto",
    as_json: Annotated[bool, Option("--json", help="Print one JSON object a line.")] = False,
    no_history: output.NoHistory = False,
) -> None:
    """Follow each interface's capacity and its use, from the traffic that is there anyway."""
    from nettimer.cli.display import Display
    from nettimer.live.watching import watch

    outfiles.check([], [key_file], write)
    with contextlib.ExitStack() as cleanup, contextlib.suppress(KeyboardInterrupt):
        display = Display(as_json, metrics, bool(interfaces), cleanup)
        events = watch(
            interfaces or (),
            duration_s=duration,
            bpf=bpf,
            write=write,
            peer=peer,
            probe=probe,
            port=port,
            key_file=key_file,
            capture=cast("Capture", capture),  # checked there
            drop_privileges=True,
            history=not no_history,
            on_ready=display.start,
            on_snapshot=display.snapshot if display.wants_snapshots else None,
        )
        for event in cleanup.enter_context(contextlib.closing(events)):
            display.event(event)
