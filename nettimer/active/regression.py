"""Least squares with intervals, from statsmodels, which takes a second to import."""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array


@dataclass(frozen=True)
class Fit:
    params: Array  # the intercept, then a slope for each column
    covariance: Array
    quantile: float  # standard errors in a 95% interval

    def margin(self, *gradient: float) -> float:
        """Half the 95% interval of a function of the parameters with this gradient."""
        weights = np.array(gradient)
        return self.quantile * math.sqrt(max(0, weights @ self.covariance @ weights))


def least_squares(y: Array, *columns: Array, robust: bool = False) -> Fit:
    """`robust` allows the noise to differ from point to point."""
    from scipy import stats
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack((np.ones(len(y)), *columns)).astype(float)
    fitted = OLS(y.astype(float), design).fit(cov_type="HC1" if robust else "nonrobust")
    return Fit(fitted.params, fitted.cov_params(), float(stats.t.ppf(0.975, fitted.df_resid)))
