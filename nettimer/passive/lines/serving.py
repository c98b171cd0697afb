"""A server's line. Its clients are slower than it, so the fastest path does not show it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nettimer.capacity import ReasonCode, Verdict
from nettimer.notes import Note, NoteCode
from nettimer.passive.lines import load
from nettimer.passive.transfers.ledger import Ledger
from nettimer.report import evidence
from nettimer.report.reasons.capture import REASONS
from nettimer.result import Explanation, Link, PathResult
from nettimer.result.paths import carries_data
from nettimer.tracking.comparison import SAME


def is_in_question(line: Link) -> bool:
    """A lone client's path is all that is known of the line, and acks say nothing of it."""
    return bool(line.is_server and line.peers > 1 and (line.capacity_bps or carries_data(line)))


def link(line: Link, paths: Sequence[PathResult], ledger: Ledger, explain: bool) -> Link:
    """`line` is as a client's would be drawn. The ledger has a row for each of the paths."""
    capacities_bps = np.array([path.capacity_bps or np.nan for path in paths], float)
    seen = load.of(ledger, capacities_bps, needs_a_queue=not line.capacity_bps)
    full_bps = seen.full_bps
    if full_bps and line.capacity_bps and 1 / SAME < line.capacity_bps / full_bps < SAME:
        return line  # the packets' spacing gives the same rate more exactly
    low_bps = round(max([seen.carried_bps, *(path.sustained_bps for path in paths)]))
    line = replace(
        line, capacity_bps=None, high_bps=None, likely_bps=None, peak_bps=None, bucket=None,
        varies=None, changes=[], past=(), is_bunched=False, trace=None, explanation=None,
    )  # fmt: skip
    if not full_bps:
        verdict = Verdict.AT_LEAST if low_bps else Verdict.UNKNOWN
        reason = REASONS[ReasonCode.NOT_FILLED]
        return replace(
            line,
            verdict=verdict,
            low_bps=low_bps or None,
            reason=reason,
            reason_code=ReasonCode.NOT_FILLED,
        )
    told = evidence.sentence(Note(NoteCode.SERVER_LOAD, rate_bps=full_bps))
    return replace(
        line,
        verdict=Verdict.MEASURED,
        capacity_bps=round(full_bps),
        low_bps=round(full_bps / SAME),
        high_bps=round(full_bps * SAME),
        reason=None,
        reason_code=None,
        explanation=Explanation([told], []) if explain else None,
    )
