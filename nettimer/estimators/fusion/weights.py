"""The weight of each feature of a candidate. It is measured if their weighted sum reaches 0.

`FITTED` is a logistic model, in log odds that a rate is within 10% of the truth, less a margin that
makes a wrong figure cost more than none. `tools.fit.refit` writes it: do not edit it by hand.
"""

from nettimer.estimators.base import FAIR

FITTED = {
    "intercept": -0.83,
    # For each unit of the estimator's own weight.
    "pair_modes": 1.28,
    "pbf_knee": 1.24,
    "gap_multiples": 1.13,
    "queue_drain": 0.95,
    "kang_regression": 1.20,
    "plateau": 1.12,
    "aggregate_bulks": 1.05,
    "delivery_slope": 1.39,
    "shaper": 1.03,
    "variable_rate": 1.22,
    # From `candidates.py`: for each unit of the heaviest such estimate.
    "slower rival": -1.49,
    "faster rival": -1.68,
    "outvoted": -0.62,
    "bound": -0.60,
    # From `residuals.py`.
    "redundant": -0.88,
    "pairs at the rate": 0.21,
    "no gaps to check": -0.58,
    "cross traffic": -1.53,
    "faster trains": -2.65,
    "no consecutive pairs": -1.68,
    "far above throughput": -0.86,
    "few packets": -2.19,
}
# The features that can only count against a candidate. The fit keeps their sign.
OBJECTIONS = (
    "slower rival", "faster rival", "outvoted", "bound", "cross traffic", "faster trains",
    "no consecutive pairs", "far above throughput",  "few packets",
)  # fmt: skip

# For probes and speed tests, which have no labelled set, and wherever an estimate is decisive. Each
# estimator counts at its own weight, a fair one stands alone, and a rival costs most of its weight.
UNFITTED = {
    "intercept": -FAIR,
    **dict.fromkeys(("slower rival", "faster rival", "outvoted"), -0.7),
    "bound": -FAIR,
}
