"""The transfer got about all that the path can carry. It errs as the capacity does."""

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures


def explain_intervals(features: IntervalFeatures) -> Array:
    return features.is_full
