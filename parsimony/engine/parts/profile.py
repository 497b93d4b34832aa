"""The likelihood of a map's parameters, one a column, with the components profiled out."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from parsimony.contract import Array


def best_parameters(
    mapped: Callable[[Array], tuple[Array, Array]], start: Array,
    bounds: Sequence[tuple[float, float]], shares: Array, ridge: float = 1e-9,
) -> Array:  # fmt: skip
    """(d,): those that maximise the expected complete log-likelihood.

    Each component's covariance is pulled toward the pooled one by the weight of d + 1 rows, and
    the correlations are ignored where there are too few rows for them.

    Args:
        mapped: From parameters to the rows (n, d) and their derivatives by the parameters. The
            rows have a spread near 1, and a mean log Jacobian that is the same for all parameters.
        shares: (n, K), each row's weight times its posteriors.
        ridge: A variance in every direction, below which nothing is gained by thinness.
    """
    (n, count), d, counts = shares.shape, len(start), shares.sum(axis=0) + 1e-100
    total = counts.sum()
    pull, mask = (d + 1) * min(1.0, total / n), np.eye(d) if n - count < 2 * d else np.ones((d, d))

    def loss(parameters: Array) -> tuple[float, Array]:
        z, slopes = mapped(parameters)
        centred = z - (shares.T @ z / counts[:, None])[:, None]
        weighted = centred * shares.T[:, :, None]
        sums = weighted.transpose(0, 2, 1) @ centred * mask
        shrunk = (sums + pull * sums.sum(axis=0) / total) / (counts + pull)[:, None, None]
        shrunk += ridge * np.eye(d)
        own = np.linalg.inv(shrunk) * (counts / (counts + pull))[:, None, None]
        gradient = (weighted @ (own + pull / total * own.sum(axis=0))).sum(axis=0) * slopes
        return counts @ np.linalg.slogdet(shrunk)[1] / (2 * total), gradient.sum(axis=0) / total

    return np.asarray(minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 100}).x)
