"""One kind of evidence a file. Each `testify` is a pure function that knows of no other witness.

They are heard in this order until one is decisive, so the cheap ones come first. When there is no
capacity, the first silence that names a doubt gives the reason.
"""

from collections.abc import Callable

from nettimer.estimate.testimony import Statement
from nettimer.estimate.witnesses import (
    brief,
    bunches,
    carried,
    crest,
    curve,
    delaysum,
    drain,
    knee,
    lattice,
    pairs,
    plateau,
    policer,
    radio,
    regression,
    shaper,
)
from nettimer.models.sample_window import SampleWindow

WITNESSES: dict[str, Callable[[SampleWindow], Statement]] = {
    module.__name__.rpartition(".")[2]: module.testify
    for module in (
        carried, policer, pairs, shaper, drain, radio, plateau, crest, bunches, lattice,
        regression, curve, knee, delaysum, brief,
    )
}  # fmt: skip
# They could not overturn an exact rate that others agree on, so they are not heard then.
SECONDERS = ("curve", "knee", "delaysum", "brief")
