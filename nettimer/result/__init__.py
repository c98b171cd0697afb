"""What every command returns. docs/reference.md describes each field."""

from nettimer.estimate.finding import Bucket, BucketKind, Varies, Verdict
from nettimer.result.document import SCHEMA, plain
from nettimer.result.live import OLD_NS, Event, LiveInterface, LivePath, Snapshot
from nettimer.result.paths import (
    Change,
    Explanation,
    Figured,
    Figures,
    Judge,
    Limit,
    Link,
    ModeShare,
    PathResult,
    ProbeCost,
    Qualities,
    SampleSeries,
    Trace,
    Way,
    amend,
    figures,
    qualities,
    whole,
)
from nettimer.result.route import Hop, Route
from nettimer.result.runs import Archive, Failure, FileResult, InputSummary, Result, Rows

__all__ = [
    "OLD_NS", "SCHEMA", "Archive", "Bucket", "BucketKind", "Change", "Event", "Explanation",
    "Failure", "Figured", "Figures", "FileResult", "Hop", "InputSummary", "Judge", "Limit", "Link",
    "LiveInterface", "LivePath", "ModeShare", "PathResult", "ProbeCost", "Qualities", "Result",
    "Route", "Rows", "SampleSeries", "Snapshot", "Trace", "Varies", "Verdict", "Way", "amend",
    "figures", "plain", "qualities", "whole",
]  # fmt: skip
