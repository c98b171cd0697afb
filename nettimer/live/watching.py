"""`nettimer.watch`: live estimates for a host's interfaces."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable, Generator, Sequence
from typing import Literal, get_args

from nettimer import interrupts
from nettimer.active import sockets
from nettimer.active.session import control
from nettimer.capture.devices.cooked import Source
from nettimer.capture.files.writer import Writer
from nettimer.errors import InputError
from nettimer.live import interfaces as host
from nettimer.live import privilege
from nettimer.live.history_recorder import HistoryRecorder
from nettimer.live.monitor import IDLE_S, Monitor
from nettimer.live.prober import Prober
from nettimer.live.sharing import Peer
from nettimer.networks import place
from nettimer.networks.visit_log import VisitLog
from nettimer.result import Event, Snapshot

Capture = Literal["auto", "ring", "scapy"]
CAPTURES = get_args(Capture)
_SNAPSHOT_S = 0.5
_UNPRIVILEGED = "`nettimer line` measures your link without it."


def _source(capture: str, bpf: str | None) -> Source:
    if capture == "scapy":
        from nettimer.capture.devices.sniffer import Sniffer

        return Sniffer(bpf)
    from nettimer.capture.devices.ring import Ring

    return Ring(bpf)


def _check(names: Sequence[str], capture: str, duration_s: float | None, needs_key: bool) -> None:
    if capture not in CAPTURES or (capture == "ring" and sys.platform != "linux"):
        raise InputError("usage", "--capture is auto, scapy or, on Linux, ring.")
    if duration_s is not None and not duration_s > 0:
        raise InputError("usage", "--duration is a number of seconds above 0.")
    if needs_key:
        raise InputError("usage", "--peer needs the server's key. Add --key-file FILE.")
    known = host.scan()
    if names and not known.keys() & set(names):
        raise InputError(
            "usage", f"there is no interface {names[0]!r}. Choose from {', '.join(known)}."
        )


def watch(
    interfaces: str | Sequence[str] = (),
    *,
    duration_s: float | None = None,
    bpf: str | None = None,
    write: str | os.PathLike[str] | None = None,
    peer: str | None = None,
    probe: str | None = None,
    port: int = control.DEFAULT_PORT,
    key_file: str | os.PathLike[str] | None = None,
    capture: Capture = "auto",
    drop_privileges: bool = False,
    history: place.Choice = False,
    on_ready: Callable[[], object] = lambda: None,
    on_snapshot: Callable[[Snapshot], object] | None = None,
) -> Generator[Event, None, None]:
    """Yield events as they happen, by default for every interface that is up, until closed.

    `drop_privileges` makes the whole process give up root once the capture is open; `on_ready`
    is called after that. `on_snapshot` gets the current state twice a second. Ctrl-C ends it.
    `history` recalls and records each network's figures, and is as for `download`.
    """
    names = [interfaces] if isinstance(interfaces, str) else list(dict.fromkeys(interfaces))
    _check(names, capture, duration_s, needs_key=bool(peer and not key_file))
    capture = capture if capture != "auto" else "ring" if sys.platform == "linux" else "scapy"
    peer, port = sockets.target(peer, port) if peer else (None, port)
    probe, port = sockets.target(probe, port) if probe else (None, port)
    key = control.read_key(key_file) if key_file else None
    with contextlib.ExitStack() as cleanup, privilege.explained(_UNPRIVILEGED):
        source = cleanup.enter_context(contextlib.closing(_source(capture, bpf)))
        known = cleanup.enter_context(contextlib.closing(host.Interfaces()))
        monitor = Monitor(source, known, names)
        monitor.own_port = port if peer or probe else 0
        if peer and key:
            monitor.peer = cleanup.enter_context(
                contextlib.closing(Peer(peer, port, key, monitor.warn))
            )
        monitor.prober = Prober(probe, port, key, monitor.warn) if probe else None
        events = monitor.roam()
        for name in names:
            if name not in known.known:
                monitor.warn(f"There is no interface {name} yet. Waiting for it.")
        monitor.writer = cleanup.enter_context(contextlib.closing(Writer(write))) if write else None
        if file := place.file(history):
            visit_log = cleanup.enter_context(contextlib.closing(VisitLog(file, monitor.warn)))
            monitor.recorder = HistoryRecorder(visit_log) if visit_log.is_open else None
            cleanup.callback(monitor.close)
        if drop_privileges and capture == "ring":  # Scapy needs them for each new interface
            privilege.drop()
        if monitor.peer:
            monitor.peer.start()
        on_ready()
        end_s, shown_s = time.monotonic() + (duration_s or math.inf), 0.0
        while (now_s := time.monotonic()) < end_s:
            yield from events
            events = []
            try:
                if on_snapshot and now_s >= shown_s + _SNAPSHOT_S:
                    shown_s = now_s
                    on_snapshot(monitor.snapshot())
                with interrupts.deferred():  # a lost batch would read as other traffic
                    events = monitor.step(min(IDLE_S, end_s - now_s))
            except KeyboardInterrupt:
                end_s = 0
        yield from (*events, *monitor.finish())
        if bpf and not monitor.snapshot().packets:
            message = "No packet matched --bpf. Check the filter, or leave it out."
            yield Event("warning", time.time_ns(), None, message=message)
        if on_snapshot:
            on_snapshot(monitor.snapshot())
