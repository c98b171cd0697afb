"""Several transfers in turn, and what came of them."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from nettimer.active.sockets import FAMILIES
from nettimer.active.web import outcome, plan
from nettimer.active.web.load import Load
from nettimer.errors import InputError, NettimerError
from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.result import TRANSFER_BYTES, InputSummary, PathResult, Result
from nettimer.result.paths import was_shared
from nettimer.units import human_bytes

MAX_TIME_S, MAX_BYTES = 30.0, 200_000_000
_POOLED = "Something else on this computer was using the link. The rate is that of both together."
FAILED = "Not measured"


def family_of(ip_version: int | None) -> int:
    if ip_version not in FAMILIES:
        raise InputError("usage", "the IP version is 4 or 6.")
    return FAMILIES[ip_version]


@dataclass
class Survey:
    sustained: bool
    expect_bps: float | None
    explain: bool
    trace: bool
    on_status: Callable[[str], object]
    paths: list[PathResult] = field(default_factory=list)
    errors: list[NettimerError] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _run(self, load: Load) -> None:
        def decide(got: Deliveries) -> plan.Step:
            moved = "sent" if load.is_upload else "fetched"
            self.on_status(f"{load.address.host}: {human_bytes(load.size_bytes)} {moved}")
            return plan.step(got, self.sustained, self.expect_bps, load.is_a_test)

        with contextlib.closing(load):
            try:
                load.run(decide)
            except KeyboardInterrupt:
                load.stopped_by = "interrupted"
            except NettimerError as error:
                load.failure, load.stopped_by = error, "failed"

    def measure(self, load: Load) -> None:
        self._run(load)
        size_bytes = int(load.deliveries().size_bytes.sum())
        is_cut = load.failure and load.failure.code in ("hung_up", "stalled")
        # Bytes that a server acked only to refuse them are no more a result than too few are.
        is_void = size_bytes < TRANSFER_BYTES or not (is_cut or load.is_accepted)
        if load.stopped_by == "failed" and load.failure and is_void:
            self.errors.append(load.failure)
        elif size_bytes or load.stopped_by != "interrupted":
            options = self.sustained, self.explain, self.trace, self.expect_bps
            self.paths.append(path := outcome.path(load, *options))
            self.warnings += [_POOLED] if path.capacity_bps and was_shared(path) else []
            self.warnings += (
                [f"The {path.method} was cut short: {load.failure}"] if load.failure else []
            )

    def result(self) -> Result:
        """Raises if nothing was measured."""
        if not self.paths:
            if not self.errors:
                raise KeyboardInterrupt
            first, *rest = self.errors
            more = "".join(f" Also: {error}" for error in rest if str(error) != str(first))
            raise type(first)(first.code, f"{first}{more}")
        packets = sum(path.packets for path in self.paths)
        warnings = self.warnings + [f"{FAILED}: {error}" for error in self.errors]
        summary = InputSummary(packets, packets, {})
        return Result(summary, warnings, self.paths, outcome.lines(self.paths))
