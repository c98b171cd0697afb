"""Measure a network path's bottleneck bandwidth and available bandwidth from packet pairs."""

import importlib
import sys
from typing import TYPE_CHECKING

from nettimer import moved
from nettimer.errors import InputError, NettimerError
from nettimer.version import __version__

if TYPE_CHECKING:
    from nettimer import packetpair
    from nettimer.api.analysis import analyze
    from nettimer.api.bothways import line
    from nettimer.api.downloading import download
    from nettimer.api.hopping import hops
    from nettimer.api.probing import probe
    from nettimer.archive import analyze_archive
    from nettimer.capacity import Bucket, BucketKind, Varies, Verdict
    from nettimer.live.watching import watch
    from nettimer.networks.recall import history
    from nettimer.population import summarize
    from nettimer.result import (
        Archive,
        Change,
        Cluster,
        Event,
        FileResult,
        Finding,
        Group,
        History,
        Hop,
        Judge,
        Limit,
        Link,
        Network,
        PathResult,
        Reading,
        Result,
        Route,
        SampleSeries,
        Spread,
        Summary,
        Waiter,
    )

__all__ = [
    "Archive", "Bucket", "BucketKind", "Change", "Cluster", "Event", "FileResult", "Finding",
    "Group", "History", "Hop", "InputError", "Judge", "Limit", "Link", "NettimerError", "Network",
    "PathResult", "Reading", "Result", "Route", "SampleSeries", "Spread", "Summary", "Varies",
    "Verdict", "Waiter", "__version__", "analyze", "analyze_archive", "download", "history", "hops",
    "line", "packetpair", "probe", "summarize", "watch",
]  # fmt: skip
_MODULES = {
    "analyze": "api.analysis",
    "analyze_archive": "archive",
    "download": "api.downloading",
    "history": "networks.recall",
    "hops": "api.hopping",
    "line": "api.bothways",
    "probe": "api.probing",
    "summarize": "population",
    "watch": "live.watching",
}
sys.meta_path.append(moved.Finder())


def __getattr__(name: str) -> object:
    # Each command pays only for the imports it needs.
    if (module := f"{__name__}.{name}") in moved.MODULES or name == "packetpair":
        return importlib.import_module(module)
    if name not in __all__:
        raise AttributeError(f"module 'nettimer' has no attribute {name!r}")
    return getattr(importlib.import_module(f"nettimer.{_MODULES.get(name, 'result')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
