"""nettimer watch"""

import contextlib
import sys
import threading
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from nettimer.cli import outfiles, output

if TYPE_CHECKING:
    from nettimer.live.watching import Capture
    from nettimer.result import Event, Snapshot

EXAMPLES = """\b
Examples:
  sudo nettimer watch
  sudo nettimer watch wlan0 eth0 --duration 60 --write seen.pcapng
  sudo nettimer watch --json --metrics 9462
  sudo nettimer watch --peer 198.51.100.1 --key-file nettimer.key"""


class _Display:
    """A redrawn screen on a terminal; otherwise a line an event."""

    def __init__(
        self, as_json: bool, metrics_at: str | None, cleanup: contextlib.ExitStack
    ) -> None:
        self._as_json, self._notices, self._cleanup = as_json, deque[str](maxlen=3), cleanup
        self._live = self._metrics = self._server = None
        if sys.stdout.isatty() and not as_json:
            from rich.live import Live

            self._live = Live(auto_refresh=False)
        if metrics_at:
            from nettimer.report import metrics

            self._metrics = metrics.Metrics()
            self._server = cleanup.enter_context(metrics.bind(metrics_at, self._metrics))
        self.wants_snapshots = bool(self._live or self._metrics)

    def start(self) -> None:
        if self._server:
            threading.Thread(target=self._server.serve_forever, args=(5,), daemon=True).start()
        if self._live:
            self._cleanup.enter_context(self._live)

    def snapshot(self, snapshot: "Snapshot") -> None:
        from nettimer.report import live

        if self._metrics:
            self._metrics.snapshot = snapshot
        if self._live:
            screen = live.screen(snapshot, list(self._notices), *self._live.console.size)
            self._live.update(screen, refresh=True)

    def event(self, event: "Event") -> None:
        from nettimer.report import live

        if self._as_json:
            output.document(event.to_dict())
        elif self._live:
            self._notices += [live.line(event)] * (event.type not in ("estimate", "link"))
        elif event.type == "warning":
            output.warnings([event.message or ""])
        else:
            output.lines([live.line(event)])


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
) -> None:
    """Show live capacity on this host's interfaces."""
    from nettimer.live.watching import watch

    outfiles.check([], [key_file], write)
    with contextlib.ExitStack() as cleanup, contextlib.suppress(KeyboardInterrupt):
        display = _Display(as_json, metrics, cleanup)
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
            on_ready=display.start,
            on_snapshot=display.snapshot if display.wants_snapshots else None,
        )
        for event in cleanup.enter_context(contextlib.closing(events)):
            display.event(event)
