"""The earlier names of modules that have moved. Both names give the same module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    f"nettimer.{name}": f"nettimer.api.{name}"
    for name in ("analysis", "bothways", "downloading", "hopping", "probing")
} | {
    "nettimer.crowd": "nettimer.population",
    # Where `Verdict`, `Bucket`, `BucketKind` and `Varies` were defined.
    "nettimer.estimate": "nettimer.estimators",
    "nettimer.estimate.finding": "nettimer.capacity",
}


class Finder:
    """A finder and a loader. Their abstract classes are slow to import."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        """Python's own empty module will do, until `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MODULES[module.__name__])
