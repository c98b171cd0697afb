"""A conversation's findings, each given once, when what it tells of is over."""

from collections.abc import Callable, Sequence
from functools import partial

from nettimer.diagnosis.log import Log
from nettimer.passive import findings
from nettimer.passive.incremental.usage import Hosts
from nettimer.passive.transfers import Explainer
from nettimer.result import Finding, PathResult

_CHECK_NS = 2 * 10**9  # between two looks, each of which costs a breakdown
_OVER_NS = 3 * 10**9  # a transfer or a call that has been quiet so long has ended
_WATCHED_NS = 15 * 10**9  # after its last packet: by then an open request counts as unanswered
_MAX_GIVEN = 1000


class PendingFindings:
    def __init__(self) -> None:
        self._find: Callable[[int], list[Finding]] | None = None
        self._checked_ns = self._last_ns = 0
        self._given = dict[object, None]()

    def update(
        self, log: Log, hosts: Hosts, paths: Sequence[PathResult], explainer: Explainer
    ) -> None:
        if len(log.runs) or len(log.failures) or len(log.streams):
            self._find = partial(findings.find, log, lambda _: hosts, paths, explainer.runs)
            self._last_ns = max(path.end_ns or 0 for path in paths)
        else:
            self._find = None

    def due(self, now_ns: int, is_last: bool = False) -> list[Finding]:
        """Those not given before. With `is_last`, also those that are still under way."""
        if not self._find or (now_ns < self._checked_ns + _CHECK_NS and not is_last):
            return []
        found, self._checked_ns, new = self._find(now_ns), now_ns, []
        if now_ns > self._last_ns + _WATCHED_NS:
            self._find = None
        for finding in found:
            key = finding.kind, finding.src, finding.port, finding.start_ns
            is_over = now_ns > min(finding.end_ns, self._last_ns) + _OVER_NS
            if key not in self._given and (is_over or is_last):
                self._given[key] = None
                new.append(finding)
        while len(self._given) > _MAX_GIVEN:
            del self._given[next(iter(self._given))]
        return new
