"""Several transfers in turn, and what came of them."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from nettimer.active.sockets import FAMILIES
from nettimer.active.speedtest import outcome, plan
from nettimer.active.speedtest.transfer import HttpTransfer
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
class Runner:
    sustained: bool
    expect_bps: float | None
    explain: bool
    trace: bool
    on_status: Callable[[str], object]
    paths: list[PathResult] = field(default_factory=list)
    errors: list[NettimerError] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _run(self, transfer: HttpTransfer) -> None:
        def decide(deliveries: Deliveries) -> plan.Step:
            moved = "sent" if transfer.is_upload else "fetched"
            self.on_status(f"{transfer.address.host}: {human_bytes(transfer.size_bytes)} {moved}")
            return plan.step(deliveries, self.sustained, self.expect_bps, transfer.is_test_server)

        with contextlib.closing(transfer):
            try:
                transfer.run(decide)
            except KeyboardInterrupt:
                transfer.stopped_by = "interrupted"
            except NettimerError as error:
                transfer.failure, transfer.stopped_by = error, "failed"

    def measure(self, transfer: HttpTransfer) -> None:
        self._run(transfer)
        size_bytes = int(transfer.deliveries().size_bytes.sum())
        is_cut = transfer.failure and transfer.failure.code in ("hung_up", "stalled")
        # Bytes that a server acked only to refuse them are no more a result than too few are.
        is_void = size_bytes < TRANSFER_BYTES or not (is_cut or transfer.is_accepted)
        if transfer.stopped_by == "failed" and transfer.failure and is_void:
            self.errors.append(transfer.failure)
        elif size_bytes or transfer.stopped_by != "interrupted":
            options = self.sustained, self.explain, self.trace, self.expect_bps
            self.paths.append(path := outcome.path(transfer, *options))
            self.warnings += [_POOLED] if path.capacity_bps and was_shared(path) else []
            self.warnings += (
                [f"The {path.method} was cut short: {transfer.failure}"] if transfer.failure else []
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
        return Result(summary, warnings, self.paths, outcome.access_links(self.paths))
