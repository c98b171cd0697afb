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
    "start": Weight(-0.11),
    # For each unit of the witness's own weight.
    "pairs": Weight(0.81),
    "knee": Weight(0.76),
    "delaysum": Weight(0.72),
    "lattice": Weight(0.70),
    "drain": Weight(0.48),
    "regression": Weight(0.56),
    "plateau": Weight(0.74),
    "bunches": Weight(0.75),
    "crest": Weight(0.70),
    "curve": Weight(0.76),
    "shaper": Weight(0.58),
    "radio": Weight(0.80),
    # For each unit of the weightiest such testimony.
    "slower rival": Weight(-1.77, "a slower rate has evidence too"),
    "faster rival": Weight(-1.56, "a faster rate has evidence too"),
    "outvoted": Weight(-0.33, "more witnesses agree on a rate that it would explain away"),
    "bound": Weight(-0.77, "another witness rules it out"),
    # From `replay.py`.
    "pairs at it": Weight(1.09),
    "no gaps to check": Weight(0.30),
    "crowded queue": Weight(-1.19, "other traffic took much of the queue"),
    "faster trains": Weight(-2.16, "runs of packets came faster"),
    "never twice running": Weight(-1.02, "its gap hardly ever comes twice running"),
    "far above the traffic": Weight(-1.24, "the traffic never came near it"),
    "losses go on": Weight(-0.38, "packets kept being lost"),
    "wide range": Weight(-0.50, "it is known only roughly"),
    "few packets": Weight(-2.77, "few packets show it"),
}

# Probes and downloads have witnesses of their own, and no labelled set. Each counts at its own
# weight, fair testimony stands alone, and a rival costs most of its weight.
_RIVALS = "slower rival", "faster rival", "outvoted"
STATED = {
    "start": Weight(-FAIR),
    **{name: FITTED[name]._replace(worth=-0.7) for name in _RIVALS},
    "bound": FITTED["bound"]._replace(worth=-FAIR),
}
