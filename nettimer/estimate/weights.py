"""What each piece of evidence is worth. A candidate is measured if its sum reaches 0.

`FITTED` is a logistic model, in log odds that a rate is within 10% of the truth, less a margin that
makes a wrong figure dearer than none. `python -m tools.refit` fits it: do not edit it by hand.
"""

from typing import NamedTuple

from nettimer.estimate.testimony import FAIR


class Weight(NamedTuple):
    worth: float
    meaning: str = ""  # for a sign against, as --explain gives it


FITTED = {
    "start": Weight(-0.25),
    # For each unit of the witness's own weight.
    "pairs": Weight(0.84),
    "knee": Weight(0.78),
    "delaysum": Weight(0.75),
    "lattice": Weight(0.72),
    "drain": Weight(0.42),
    "regression": Weight(0.62),
    "plateau": Weight(0.81),
    "bunches": Weight(0.77),
    "crest": Weight(0.73),
    "curve": Weight(0.80),
    "shaper": Weight(0.65),
    "radio": Weight(0.83),
    # For each unit of the weightiest such testimony.
    "slower rival": Weight(-1.66, "a slower rate has evidence too"),
    "faster rival": Weight(-1.58, "a faster rate has evidence too"),
    "outvoted": Weight(-0.28, "more witnesses agree on a rate that it would explain away"),
    "bound": Weight(-0.75, "another witness rules it out"),
    # From `replay.py`.
    "pairs at it": Weight(1.04),
    "no gaps to check": Weight(0.27),
    "crowded queue": Weight(-1.19, "other traffic took much of the queue"),
    "faster trains": Weight(-2.15, "runs of packets came faster"),
    "never twice running": Weight(-1.16, "its gap hardly ever comes twice running"),
    "far above the traffic": Weight(-1.21, "the traffic never came near it"),
    "losses go on": Weight(-0.35, "packets kept being lost"),
    "wide range": Weight(-0.73, "it is known only roughly"),
    "few packets": Weight(-2.45, "few packets show it"),
}

# Probes and downloads have witnesses of their own, and no labelled set. Each counts at its own
# weight, fair testimony stands alone, and a rival costs most of its weight.
_RIVALS = "slower rival", "faster rival", "outvoted"
STATED = {
    "start": Weight(-FAIR),
    **{name: FITTED[name]._replace(worth=-0.7) for name in _RIVALS},
    "bound": FITTED["bound"]._replace(worth=-FAIR),
}
