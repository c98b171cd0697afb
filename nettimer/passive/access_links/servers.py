"""A server's access link. Its clients are slower than it, so the fastest path does not show it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nettimer.capacity import ReasonCode, Verdict
from nettimer.diagnosis.stats import TransferStats
from nettimer.notes import Note, NoteCode
from nettimer.passive.access_links import server_load
from nettimer.report import evidence
from nettimer.report.reasons.capture import REASONS
from nettimer.result import Explanation, Link, PathResult
from nettimer.result.paths import carries_data
from nettimer.tracking.comparison import SAME, is_same_rate


def is_in_question(access_link: Link) -> bool:
    """A lone client's path is all that is known of the link, and acks say nothing of it."""
    return bool(
        access_link.is_server
        and access_link.peers > 1
        and (access_link.capacity_bps or carries_data(access_link))
    )


def link(
    access_link: Link, paths: Sequence[PathResult], stats: TransferStats, explain: bool
) -> Link:
    """`access_link` is as a client's would be estimated. The stats have a row for each path."""
    capacities_bps = np.array([path.capacity_bps or np.nan for path in paths], float)
    load = server_load.estimate(stats, capacities_bps, needs_a_queue=not access_link.capacity_bps)
    full_bps = load.full_bps
    if is_same_rate(access_link.capacity_bps, full_bps):
        return access_link  # the packets' spacing gives the same rate more exactly
    low_bps = round(max([load.delivered_bps, *(path.sustained_bps for path in paths)]))
    access_link = replace(
        access_link, capacity_bps=None, high_bps=None, likely_bps=None, peak_bps=None, bucket=None,
        varies=None, changes=[], past=(), is_bunched=False, trace=None, explanation=None,
        estimators=(),
    )  # fmt: skip
    if not full_bps:
        verdict = Verdict.AT_LEAST if low_bps else Verdict.UNKNOWN
        reason = REASONS[ReasonCode.NOT_FILLED]
        return replace(
            access_link,
            verdict=verdict,
            low_bps=low_bps or None,
            reason=reason,
            reason_code=ReasonCode.NOT_FILLED,
        )
    sentence = evidence.sentence(Note(NoteCode.SERVER_LOAD, rate_bps=full_bps))
    return replace(
        access_link,
        verdict=Verdict.MEASURED,
        capacity_bps=round(full_bps),
        low_bps=round(full_bps / SAME),
        high_bps=round(full_bps * SAME),
        reason=None,
        reason_code=None,
        estimators=("server_load",),
        explanation=Explanation([sentence], []) if explain else None,
    )
