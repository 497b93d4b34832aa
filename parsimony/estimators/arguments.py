"""Checks of the estimators' arguments."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import Array
from parsimony.contract.errors import DataWarning
from parsimony.engine.em.convergence import FIRST_NU
from parsimony.engine.model.density import Density
from parsimony.engine.model.model import Settings
from parsimony.problems.options import Options
from parsimony.text import quoted, warn


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is one and at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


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


def is_auto(value: object) -> bool:
    """Whether an argument is "auto", in any letter case."""
    return isinstance(value, str) and value.lower() == "auto"


def options_of(
    estimator: Any, columns: Sequence[Any] = (), labels: Sequence[Any] | None = None
) -> Options:
    """The estimator's arguments, for data with these input columns and labels, if it has any."""
    given = estimator.get_params(deep=False)
    settings = Settings(
        whole_number("n_init", given["n_init"]),
        whole_number("max_iter", given["max_iter"]),
        _not_negative("tol", given["tol"]),
        seed_from(given["random_state"]),
    )
    prior_rows = _not_negative("prior_rows", given.get("prior_rows", 0))
    if given.get("covariance_prior") is not None and not prior_rows:
        raise ValueError("covariance_prior has no weight. Set prior_rows too, for example to 1.")
    if not isinstance(given.get("noise", False), bool | np.bool_):
        raise ValueError(f"noise must be True or False, not {given['noise']!r}.")
    return Options(
        settings,
        _bound("c_shape", given["c_shape"]),
        _bound("c_volume", given["c_volume"]),
        by_label("groups", given["groups"], labels),
        bool(given.get("equal_weights")),
        bool(given.get("scale")),
        check_jobs(given.get("n_jobs")),
        prior_rows,
        _covariance_prior(given.get("covariance_prior"), columns),
        _powers(given.get("powers"), columns),
        _density(given.get("degrees_of_freedom")),
        bool(given.get("noise")),
    )


def by_label(name: str, given: Any, labels: Sequence[Any] | None, default: Any = None) -> Any:
    """A Series or mapping as a list in the order of `labels`; anything else as it is.

    A Series that only counts 0, 1, 2 has no labels of its own, unless those are the labels.
    """
    if not isinstance(given, pd.Series | Mapping):
        return given
    keys, values = (
        (list(part) for part in zip(*given.items(), strict=True)) if len(given) else ([], [])
    )
    texts, wanted = (
        list(map(label_text, keys)),
        list(map(label_text, () if labels is None else labels)),
    )
    counts_up = isinstance(given, pd.Series) and keys == list(range(len(keys)))
    if (
        labels is None
        and not isinstance(given, pd.Series)
        and sorted(keys, key=str) != sorted(range(len(keys)), key=str)
    ):
        raise ValueError(f"{name} is given by label, but this data has no labels. Give a list.")
    if labels is None:
        return values if isinstance(given, pd.Series) else [given[k] for k in range(len(keys))]
    if counts_up and not set(wanted) <= set(texts):
        return values
    found = dict(zip(texts, values, strict=True))
    absent = [label for label in wanted if label not in found and default is None]
    # An unused category comes out of value_counts with a count of 0.
    extra = [text for text in texts if text not in wanted and found[text] != 0]
    if absent or extra or len(found) < len(texts):
        problem = (
            f"lacks {quoted(absent)}"
            if absent
            else f"has {quoted(extra)}"
            if extra
            else "repeats one"
        )
        raise ValueError(
            f"{name} must match the labels {quoted(wanted)}, but it {problem}. Correct its labels, "
            "or give a plain list in that order."
        )
    exact = dict(zip(keys, values, strict=True))
    return [
        exact.get(label, found.get(text, default))
        for label, text in zip(labels, wanted, strict=True)
    ]


def label_text(label: Any) -> str:
    """A label as text, whether its parts are numpy's types or Python's."""
    if isinstance(label, tuple):
        return str(tuple(part.item() if isinstance(part, np.generic) else part for part in label))
    return str(label)


def warn_if_reordered(name: str, given: Any, X: Any) -> None:
    """Rows are matched by position, as in scikit-learn, which a sorted Series would not expect."""
    are_indexed = (
        isinstance(given, pd.Series) and isinstance(X, pd.DataFrame) and len(given) == len(X)
    )
    if are_indexed and not given.index.equals(X.index) and given.index.isin(X.index).all():
        warn(
            f"The index of {name} is that of X in another order, but rows are matched by "
            f"position. To match by index, pass {name}.loc[X.index].",
            DataWarning,
        )


def _not_negative(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)


def _density(nu: object) -> Density:
    if is_auto(nu):
        return Density(FIRST_NU, is_estimated=True)
    if nu is None or nu == math.inf:
        return Density()
    if isinstance(nu, bool) or not isinstance(nu, numbers.Real) or not 0.1 <= float(nu) <= 1e6:
        raise ValueError(
            "degrees_of_freedom must be None for Gaussian components, 'auto', or a number from "
            f"0.1 to a million; not {nu!r}."
        )
    return Density(float(nu))


def _floats(given: Any) -> Array:
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _powers(given: Any, columns: Sequence[Any]) -> Any:
    if given is None or is_auto(given):
        return given and "auto"
    powers = _floats(by_label("powers", given, columns, default=1.0))
    if powers.shape not in ((), (len(columns),)) or not (np.abs(powers) <= 5).all():
        raise ValueError(
            f"powers must be None, 'auto', or a number from -5 to 5 for each of the {len(columns)} "
            f"columns; not {given!r}."
        )
    return np.broadcast_to(powers, len(columns))


def _covariance_prior(given: Any, columns: Sequence[Any]) -> Array | None:
    if given is None:
        return None
    if isinstance(given, pd.DataFrame):
        order = by_label(
            "covariance_prior", pd.Series(range(given.shape[1]), given.columns), columns
        )
        given = given.to_numpy()[np.ix_(order, order)] if len(given) == given.shape[1] else None
    matrix, d = _floats(given), len(columns)
    if matrix.shape != (d, d) or not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise ValueError(f"covariance_prior must be a symmetric {d} x {d} matrix of numbers.")
    return (matrix + matrix.T) / 2


def _bound(name: str, value: object) -> float | None:
    """A bound as a number, or None for "auto"."""
    if is_auto(value):
        return None
    if not isinstance(value, numbers.Real) or not float(value) >= 1:
        raise ValueError(f"{name} must be 'auto', a ratio of at least 1, or inf; not {value!r}.")
    return float(value)


def check_weights(sample_weight: object, n: int, item: str = "row") -> Array | None:
    """(n,) finite weights, none negative and not all zero; or None."""
    if sample_weight is None:
        return None
    try:
        if np.iscomplexobj(weights := np.asarray(sample_weight)):
            raise TypeError("they are complex")
        weights = np.array(weights, dtype=float)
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
