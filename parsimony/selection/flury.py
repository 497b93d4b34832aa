"""Flury's chi-square tests of structure among covariance matrices."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from parsimony.estimators.classification import CovarianceClassification

_HYPOTHESES = {"equal": "EEE", "proportional": "VEE", "common principal components": "VVE"}


def flury_tests(matrices: Any, sample_weight: Any) -> pd.DataFrame:
    """A DataFrame of likelihood-ratio tests, each hypothesis against unrelated matrices.

    The statistic is sum n_k log(det Sigma_k / det S_k). For Flury's own figures, pass unbiased
    covariances with their degrees of freedom, N_k - 1, as `sample_weight`; a Series is matched by
    label. The chi-square law needs Gaussian rows and large n_k, and does not hold for a grouping
    found from the data.
    """
    if sample_weight is None:
        raise ValueError("The tests need the number of rows behind each matrix, as sample_weight.")

    def fit(family: str) -> CovarianceClassification:
        estimator = CovarianceClassification(family, c_shape=np.inf, c_volume=np.inf)
        return estimator.fit(matrices, sample_weight=sample_weight)

    unrelated, records = fit("VVV"), []
    if np.count_nonzero(unrelated.counts_) < 2:
        raise ValueError("The tests compare matrices, so they need at least two.")
    for hypothesis, family in _HYPOTHESES.items():
        fitted = fit(family)
        statistic = max(0.0, 2 * (unrelated.log_likelihood_ - fitted.log_likelihood_))
        freedom = unrelated.n_parameters_ - fitted.n_parameters_
        p_value = float(chi2.sf(statistic, freedom)) if freedom else 1.0
        records.append((hypothesis, family, statistic, freedom, p_value))
    return pd.DataFrame(records, columns=["hypothesis", "family", "chi_square", "df", "p_value"])
