"""Model-based clustering with any family and any number of groups."""

import copy
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import DensityMixin

from parsimony import engine
from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.registry import resolve_family
from parsimony.engine import Data, Dataset, FittedModel, Powers, Specification, WithPowers, find
from parsimony.estimators import arguments, inputs, labels
from parsimony.estimators.base import RowEstimator, forget
from parsimony.estimators.categorical import decoded
from parsimony.estimators.translation import specification_of
from parsimony.parallel.partitioned import in_one_order


class MixtureClustering(DensityMixin, RowEstimator):
    """A mixture whose K components share covariance parameters within G groups.

    Components are numbered by their mean in the first column used, ascending, and groups as
    they first appear.

    Args:
        n_components: K.
        family: A registered name, in any letter case, or a `CovarianceFamily`.
        n_groups: G; the grouping is found from the data.
        groups: (K,), a grouping to hold instead.
        c_shape, c_volume: The paper's bounds: "auto", a ratio, or inf for none.
        equal_weights: Hold every mixing proportion at 1 / K.
        scale: Standardise the columns first; parameters and likelihoods are then in those units.
        prior_rows: The weight, in rows, of a prior on each covariance; 0 for none.
        covariance_prior: (D, D), the prior's centre in the units that are modelled; or "auto"
            for the covariance within clusters that are plainly apart.
        powers: A Box-Cox power for each column, "auto" to estimate them, or None.
        degrees_of_freedom: A number or "auto" for Student t components; None for Gaussian ones.
        noise: Add a uniform component, whose rows get the label -1.
        skew: "auto" to straighten skewed columns by a shifted logarithm, or None.
        resolution: The step to which each column is rounded; "auto" to find the steps, and also to
            blur axes along which columns are nearly functions of each other; or None.
        categorical: The categorical columns, by name or position; or "auto" for text, declared
            categories and columns of two values.
        subspace: Cluster on so many principal axes, or with "auto" on those that stand out from
            noise. `scale` then standardises the columns before the axes are found.
        init: Labels (N,) or a fitted model, for one run of EM that keeps their order.
        n_init: The number of k-means starts; the best quarter also try splits and merges.
        max_iter: The most EM iterations of one run.
        tol: EM stops when the whole log-likelihood is projected to gain less than this.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Processes for the starts, and threads for a pass over many rows. By default
            there is one process, with a thread for each core.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: str | CovarianceFamily = "VVV",
        n_groups: int = 1,
        groups: object = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        equal_weights: bool = False,
        scale: bool = False,
        prior_rows: float = 0.0,
        covariance_prior: object = None,
        powers: object = None,
        degrees_of_freedom: float | str | None = None,
        noise: bool = False,
        skew: str | None = None,
        resolution: object = None,
        categorical: object = None,
        subspace: int | str | None = None,
        init: object = None,
        n_init: int = 12,
        max_iter: int = 1000,
        tol: float = 1e-4,
        random_state: object = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.n_groups = n_groups
        self.groups = groups
        self.c_shape = c_shape
        self.c_volume = c_volume
        self.equal_weights = equal_weights
        self.scale = scale
        self.prior_rows = prior_rows
        self.covariance_prior = covariance_prior
        self.powers = powers
        self.degrees_of_freedom = degrees_of_freedom
        self.noise = noise
        self.skew = skew
        self.resolution = resolution
        self.categorical = categorical
        self.subspace = subspace
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's clone would strip a fitted `init` of its fit.
        bare = copy.copy(self)
        bare.init = None
        twin: Self = super(MixtureClustering, bare).__sklearn_clone__()
        twin.init = copy.deepcopy(bare if self.init is self else self.init)
        return twin

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values; y is ignored."""
        if self.init is self:
            # Restarting from its own fit, which is about to be forgotten.
            self.init = copy.copy(self)
            self.init.init = None
        forget(self)
        data = self.read(X, y, sample_weight)
        return self.fit_to(data, None if self.init is None else self._start(data))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, input_units: bool = False
    ) -> float:
        """The mean of `score_samples`. To compare values of `scale`, set `input_units`."""
        X, sample_weight = in_one_order(X, sample_weight)
        return mean_density(self.score_samples(X, input_units=input_units), X, sample_weight)

    def sample(self, n_samples: int = 1, random_state: object = None) -> tuple[Any, Indices]:
        """Rows (n, D) in the input's columns and units, and their components (n,).

        Without `random_state` the estimator's own is used, so with a seed every call gives the
        same draw. Pass another seed, or a generator, for fresh rows.

        A model with categorical columns that was fitted to a data frame gives a DataFrame.
        """
        model = self.fitted()
        seed = arguments.seed_from(self.random_state if random_state is None else random_state)
        rng = np.random.default_rng(seed)
        components = model.draw_components(arguments.whole_number("n_samples", n_samples), rng)
        rows, header = model.draw(components, rng), model.header
        if header.levels and header.labels:
            frame = pd.DataFrame(decoded(rows, header), columns=list(header.labels))
            return frame.infer_objects(), components
        return decoded(rows, header), components

    def read(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        data = inputs.read_data(X, sample_weight, self.n_jobs, self.categorical)
        if self.subspace is None:
            return data
        for name in ("powers", "skew", "resolution", "covariance_prior"):
            given = getattr(self, name)
            if given is not None and (name in ("powers", "skew") or not arguments.is_auto(given)):
                raise ValueError(
                    f"{name} applies to columns, not to a subspace. Leave one of them out."
                )
        is_open = arguments.is_auto(self.subspace)
        count = None if is_open else arguments.whole_number("subspace", self.subspace)
        return engine.in_subspace(data, count, bool(self.scale))

    def specification(self, data: Data) -> Specification:
        given = self.get_params(deep=False) | {
            "groups": arguments.by_label("groups", self.groups, None)
        }
        count = arguments.whole_number("n_components", self.n_components)
        return specification_of(
            "clustering", resolve_family(self.family), count, given, data.header, len(data.names)
        )

    def _start(self, data: Dataset) -> Indices | FittedModel:
        if isinstance(self.init, RowEstimator):
            return _matching(self.init.fitted(), self.specification(data), data)
        if isinstance(self.init, str):
            raise ValueError(f"init takes labels or a fitted model, not {self.init!r}.")
        given = labels.check_labels(self.init, len(data.values))
        unknown = labels.is_unknown(given, -1 if self.noise else None)
        distinct, codes = labels.encode_labels(
            given, unknown if data.kept is None else unknown | ~data.kept
        )
        if len(distinct) != self.n_components:
            raise ValueError(
                f"init has {len(distinct)} distinct labels, but n_components={self.n_components}."
            )
        return codes

    def hold(self, fit: FittedModel) -> Self:
        self.start_log_likelihoods_, self.n_best_starts_ = fit.run.starts, fit.run.n_best_starts
        return super().hold(fit)

    def adopt(self, fit: FittedModel, data: Data) -> Self:
        assert isinstance(data, Dataset)
        self.labels_ = fit.assign(data.values, data.rows.threads)
        assigned = self.labels_ if isinstance(self.labels_, np.ndarray) else None
        said = [] if fit.diagnosis else engine.redundant_components(fit, assigned)
        return super().adopt(attrs.evolve(fit, notes=(*fit.notes, *said)) if said else fit, data)


def _matching(start: FittedModel, asked: Specification, data: Dataset) -> FittedModel:
    """`start`, if it has the K, the columns and the maps that are asked for."""
    same_columns = np.array_equal(start.columns.used, data.columns.used)
    if start.header.is_text and data.header.is_text:
        same_columns = start.names == data.names
    same_columns &= start.header.levels == data.header.levels
    same_columns &= start.n_features == len(data.names)
    maps = [part for part in asked.parts if part.is_map]
    settled = [part for part in start.parts if part.is_map]
    same_maps = len(maps) == len(settled) and all(
        a.kind is type(b) for a, b in zip(maps, settled, strict=True)
    )
    if (given := find(maps, WithPowers)) and (powers := find(settled, Powers)):
        same_maps &= np.array_equal(given.exponents[data.columns.used], powers.exponents)
    if start.n_components != asked.n_components or not (same_columns and same_maps):
        raise ValueError(
            f"init has {start.n_components} components in columns {start.names}, but this fit has "
            f"{asked.n_components} in {data.names}. They must match, as must "
            "`scale`, `powers`, `skew`, `subspace` and the categories."
        )
    return start


def mean_density(log_densities: Array, X: Any, sample_weight: Any) -> float:
    """The weighted mean of the log densities (N,) of the rows X."""
    logs = inputs.gathered(log_densities)
    return float(np.average(logs, weights=inputs.read_weights(sample_weight, X, len(logs))))
