"""Bottleneck bandwidth from packet pairs: Lai and Baker, "Measuring Bandwidth", INFOCOM 1999.

`estimate` runs the published method on arrays. Its steps are the modules:

1. `ropp`, `rbpp` or `sbpp` turns packets into `samples` of the measured bandwidth.
2. `window` keeps the most recent ones.
3. `kde` takes the mode of their kernel density (MBF), or `pbf` the knee of Potential Bandwidth
   Filtering.

nettimer's default takes its samples, density and PBF from here too, and adds `models` and
`estimators` for the links and hosts that the paper does not cover.
"""

from nettimer.packetpair import kde, pbf, rbpp, ropp, samples, sbpp, window
from nettimer.packetpair.method import Estimate, estimate

__all__ = ["Estimate", "estimate", "kde", "pbf", "rbpp", "ropp", "samples", "sbpp", "window"]
