"""Where `watch` shows itself: a screen on a terminal, and otherwise a log or JSON."""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable

from nettimer.cli import keys, output
from nettimer.report import when
from nettimer.report.live.journal import Entry, Journal
from nettimer.result import Event, Snapshot

_MAX_NOTICES = 10
_ASCII = str.maketrans("█·…", "#.~")


class Display:
    def __init__(
        self, as_json: bool, metrics_at: str | None, is_named: bool, cleanup: contextlib.ExitStack
    ) -> None:
        self._is_named, self._cleanup = is_named, cleanup
        self._journal = None if as_json else Journal(time.time_ns())
        self._notices, self._warnings = (deque[str](maxlen=_MAX_NOTICES) for _ in "nw")
        self._draw: Callable[[Snapshot], None] | None = None
        self._typed: Callable[[], str] | None = None
        self._metrics = self._server = None
        if metrics_at:
            from nettimer.report import metrics

            self._metrics = metrics.Metrics()
            self._server = cleanup.enter_context(metrics.bind(metrics_at, self._metrics))
        self.wants_snapshots = bool(self._journal or self._metrics)

    def _take_the_screen(self) -> None:
        from rich.live import Live

        from nettimer.report.live.screen import Screen

        live = Live(auto_refresh=False, screen=True)
        if not sys.stdout.isatty() or live.console.is_dumb_terminal:
            return
        self._typed = self._cleanup.enter_context(keys.pressed())
        screen = Screen(self._is_named, "q quits" if self._typed else "Ctrl-C quits")
        self._cleanup.enter_context(live)

        def draw(snapshot: Snapshot) -> None:
            drawn = screen.draw(snapshot, list(self._notices), live.console.size, time.time_ns())
            encoding = live.console.encoding
            if live.console.options.ascii_only:
                drawn.plain = (
                    drawn.plain.translate(_ASCII).encode(encoding, "replace").decode(encoding)
                )
            live.update(drawn, refresh=True)

        self._draw = draw

    def _sum_up(self, journal: Journal) -> None:
        output.warnings(self._warnings)  # they went with the screen
        with contextlib.suppress(OSError):  # the terminal or the reader has gone
            output.lines(journal.summary(time.time_ns()))

    def start(self) -> None:
        if self._server:
            threading.Thread(target=self._server.serve_forever, args=(5,), daemon=True).start()
        if self._journal:
            self._cleanup.callback(self._sum_up, self._journal)
            self._take_the_screen()

    def _tell(self, entries: list[Entry]) -> None:
        for time_ns, words, is_notice in entries:
            if not self._draw:
                output.lines([f"{when.local(time_ns):%Y-%m-%d %X} {words}"])
            elif is_notice:
                self._notices.append(f"{when.local(time_ns):%X} {words}")

    def snapshot(self, snapshot: Snapshot) -> None:
        if self._metrics:
            self._metrics.snapshot = snapshot
        if self._journal:
            self._tell(self._journal.snapshot(snapshot, time.time_ns()))
        if self._draw:
            self._draw(snapshot)
        if self._typed and "q" in self._typed().lower():
            self._typed = None
            raise KeyboardInterrupt  # which `watch` takes as its end

    def event(self, event: Event) -> None:
        if not self._journal:
            output.document(event.to_dict())
        elif event.type == "warning" and not self._draw:
            output.warnings([event.message or ""])
        else:
            self._warnings += [event.message or ""] if event.type == "warning" else []
            self._tell(self._journal.event(event))
