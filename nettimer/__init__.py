"""Measure the capacity of a network path without flooding it."""

import importlib
from typing import TYPE_CHECKING

from nettimer.errors import InputError, NettimerError
from nettimer.version import __version__

if TYPE_CHECKING:
    from nettimer.analysis import analyze
    from nettimer.estimate.finding import Verdict
    from nettimer.hopping import hops
    from nettimer.live.watching import watch
    from nettimer.probing import probe
    from nettimer.result import Change, Event, Hop, PathResult, Result, Route

__all__ = [
    "Change", "Event", "Hop", "InputError", "NettimerError", "PathResult", "Result", "Route",
    "Verdict", "__version__", "analyze", "hops", "probe", "watch",
]  # fmt: skip
_MODULES = {"analyze": "analysis", "hops": "hopping", "probe": "probing", "watch": "live.watching"}


def __getattr__(name: str) -> object:
    # Each command pays only for the imports it needs.
    if name not in __all__:
        raise AttributeError(f"module 'nettimer' has no attribute {name!r}")
    return getattr(importlib.import_module(f"nettimer.{_MODULES.get(name, 'result')}"), name)
