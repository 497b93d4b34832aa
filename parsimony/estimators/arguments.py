"""Checks of the estimators' arguments, and the limits on a problem's size."""

import numbers
from typing import Any

import numpy as np

from parsimony.contract import Array, Indices, SimilarityCriterion
from parsimony.engine.model import Settings
from parsimony.engine.partitions import by_first_appearance

MAX_COLUMNS = 1000
MAX_COMPONENTS = 1000
# Entries in one (K, d, d) stack, of which a fit holds a few dozen.
MAX_COVARIANCE_CELLS = 20_000_000


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is one and at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_size(n_components: int, d: int, most_components: int = MAX_COMPONENTS) -> None:
    """Refuse a problem that would exhaust memory."""
    if d > MAX_COLUMNS:
        raise ValueError(
            f"There are {d:,} columns and the limit is {MAX_COLUMNS:,}. Choose some, or reduce "
            "them first, for example with PCA."
        )
    if n_components > most_components:
        raise ValueError(
            f"There are {n_components:,} components and the limit is {most_components:,}. Ask for "
            "fewer, or check that the labels are not identifiers."
        )
    if n_components * d * d > MAX_COVARIANCE_CELLS:
        raise ValueError(
            f"{n_components:,} covariances of {d} x {d} are over the limit of "
            f"{MAX_COVARIANCE_CELLS:,} entries. Use fewer components or columns."
        )


def seed_from(random_state: object) -> int:
    """A seed, without touching numpy's global state."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return whole_number("random_state", random_state, 0)


def check_jobs(n_jobs: object) -> int | None:
    """`n_jobs` as joblib takes it."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a count, or -1 for every core, not {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def settings_of(estimator: Any) -> Settings:
    """The estimator's search settings."""
    if not isinstance(estimator.tol, numbers.Real) or not 0 <= float(estimator.tol) < np.inf:
        raise ValueError(f"tol must be a number of at least 0, not {estimator.tol!r}.")
    return Settings(
        whole_number("n_init", estimator.n_init),
        whole_number("max_iter", estimator.max_iter),
        float(estimator.tol),
        seed_from(estimator.random_state),
    )


def bound(name: str, value: object) -> float | None:
    """A bound as a number, or None for "auto"."""
    if isinstance(value, str) and value.lower() == "auto":
        return None
    if not isinstance(value, numbers.Real) or not float(value) >= 1:
        raise ValueError(f"{name} must be 'auto', a ratio of at least 1, or inf; not {value!r}.")
    return float(value)


def check_honours_bounds(criterion: SimilarityCriterion, estimator: Any) -> None:
    """Refuse explicit bounds that the criterion would ignore."""
    for name in ("c_shape", "c_volume"):
        value = bound(name, getattr(estimator, name))
        if value not in (None, np.inf) and not criterion.honours_bounds:
            raise ValueError(
                f"{criterion.name} cannot honour {name}={value:g}. Leave {name} at 'auto', or "
                "choose a family that honours bounds, as the 14 levels do."
            )


def grouping(n_groups: object, groups: object, n_components: int) -> tuple[int, Indices | None]:
    """G, and the fixed grouping if there is one, numbered in order of appearance."""
    count = whole_number("n_groups", n_groups)
    if groups is None:
        if count > n_components:
            raise ValueError(
                f"n_groups={count} is more than the {n_components} components, and no group may "
                f"be empty. Use at most {n_components} groups."
            )
        return count, None
    given = np.asarray(groups)
    if given.shape != (n_components,) or (given != given).any():
        raise ValueError(
            f"groups must give the group of each of the {n_components} components, not {groups!r}."
        )
    fixed, names = by_first_appearance(given)
    if count not in (1, len(names)):
        raise ValueError(
            f"groups has {len(names)} groups but n_groups={count}. Leave n_groups out."
        )
    return len(names), fixed


def check_weights(sample_weight: object, n: int, item: str = "row") -> Array | None:
    """(n,) finite weights, none negative and not all zero; or None."""
    if sample_weight is None:
        return None
    try:
        weights = np.array(np.asarray(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}.") from None
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    if weights.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one weight for each {item}: ({n},)."
        )
    if len(bad := np.flatnonzero(~((weights >= 0) & (weights < 1e100)))):
        raise ValueError(
            f"The weight of {item} {bad[0]} is {weights[bad[0]]}. Weights must be finite and not "
            "negative."
        )
    if not weights.any():
        raise ValueError(f"Every sample weight is zero. Give some {item} a positive weight.")
    return weights
