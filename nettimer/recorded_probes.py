"""Give paths that carried nettimer's own probes the estimate of the method that sent them."""

from dataclasses import replace

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.notes import Note, NoteCode
from nettimer.report.evidence import explanation
from nettimer.result import PathResult, figures, qualities, whole
from nettimer.result.paths import NO_AVAILABLE, estimator_names

PROBE_START = b"NTMR\x01\0\0\0"  # magic, version 1, kind probe
PROBE_HEADER_BYTES = 40
_MAX_PROBES = 500_000


class ProbeTap:
    """Collects probe headers from the decoder."""

    start, size_bytes = PROBE_START, PROBE_HEADER_BYTES

    def __init__(self) -> None:
        self._packets: list[Array] = []
        self._headers: list[Array] = []

    def __call__(self, packets: Array, payloads: Array) -> None:
        if sum(map(len, self._packets)) < _MAX_PROBES:
            self._packets.append(packets)
            self._headers.append(payloads)

    def apply(self, paths: list[PathResult], pairs: p.HostPairs, explain: bool) -> list[PathResult]:
        if not self._packets:
            return paths
        packets, headers = p.join(self._packets), np.concatenate(self._headers)
        flipped, rows = packets["flags"] & p.REVERSED != 0, dict[tuple[str, ...], Array]()
        keys, counts = np.unique(packets["pair"], return_counts=True)
        for key in keys[np.argsort(-counts)][:100].tolist():
            for side in (False, True):
                ends = pairs.hosts(key)[:: -1 if side else 1]
                # Over loopback both sides have the same ends.
                rows.setdefault(ends, ((packets["pair"] == key) & (flipped == side)).nonzero()[0])
        # On a path that carried mostly other traffic, the passive estimate stands.
        return [
            _replayed(path, headers[own], packets[own], explain)
            if 2 * len(own := rows.get((path.src, path.dst), ())) > path.packets
            else path
            for path in paths
        ]


def _replayed(path: PathResult, headers: Array, packets: Array, explain: bool) -> PathResult:
    from nettimer.active import outcome, recording
    from nettimer.active.methods import METHODS

    number, bursts = recording.read(headers, packets["time_ns"])
    try:
        with np.errstate(divide="raise", invalid="raise"):
            method = list(METHODS)[number]
            estimate = METHODS[method].estimate(bursts)
    except (ArithmeticError, IndexError, ValueError):  # headers that no method of ours wrote
        return path
    capacity = estimate.capacity
    capacity.notes.insert(0, Note(NoteCode.OWN_PROBES))
    if not capacity.capacity_bps and path.reason_code == "at_sender":
        return path
    published = path.explanation.published if path.explanation else None
    return replace(
        path,
        **figures(capacity),
        peak_bps=whole(estimate.peak_bps),
        method=method,
        reason=outcome.reason(estimate),
        reason_code=capacity.reason_code,
        changes=[],
        **NO_AVAILABLE,  # the passive figure would take the probes for a transfer
        judged_by=outcome.judged_by(method),
        **qualities(capacity),
        estimators=estimator_names(capacity, method),
        explanation=replace(explanation(capacity), published=published) if explain else None,
        trace=path.trace and replace(path.trace, spans=[capacity]),
    )
