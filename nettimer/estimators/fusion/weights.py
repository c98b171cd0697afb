"""The weight of each feature of a candidate. It is measured if their weighted sum reaches 0.

`FITTED` is a logistic model, in log odds that a rate is within 10% of the truth, less a margin that
makes a wrong figure cost more than none. `tools.fit.refit` writes it: do not edit it by hand.
"""

from nettimer.estimators.base import FAIR

FITTED = {
    "intercept": -0.11,
    # For each unit of the estimator's own weight.
    "pair_modes": 0.81,
    "pbf_knee": 0.76,
    "gap_multiples": 0.70,
    "queue_drain": 0.48,
    "kang_regression": 0.56,
    "plateau": 0.74,
    "aggregate_bulks": 0.75,
    "delivery_slope": 0.76,
    "shaper": 0.58,
    "variable_rate": 0.80,
    # From `candidates.py`: for each unit of the heaviest such estimate.
    "slower rival": -1.77,
    "faster rival": -1.56,
    "outvoted": -0.33,
    "bound": -0.77,
    # From `residuals.py`.
    "pairs at the rate": 1.09,
    "no gaps to check": 0.30,
    "cross traffic": -1.19,
    "faster trains": -2.16,
    "no consecutive pairs": -1.02,
    "far above throughput": -1.24,
    "persistent loss": -0.38,
    "wide range": -0.50,
    "few packets": -2.77,
}
# The features that can only count against a candidate. The fit keeps their sign.
OBJECTIONS = (
    "slower rival", "faster rival", "outvoted", "bound", "cross traffic", "faster trains",
    "no consecutive pairs", "far above throughput", "persistent loss", "wide range", "few packets",
)  # fmt: skip

# For probes and speed tests, which have no labelled set, and wherever an estimate is decisive. Each
# estimator counts at its own weight, a fair one stands alone, and a rival costs most of its weight.
UNFITTED = {
    "intercept": -FAIR,
    **dict.fromkeys(("slower rival", "faster rival", "outvoted"), -0.7),
    "bound": -FAIR,
}
