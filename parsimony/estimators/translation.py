"""From an estimator's arguments to a specification."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import Array, SimilarityCriterion
from parsimony.engine import (
    FIRST_NU,
    Header,
    Part,
    Settings,
    Specification,
    Tails,
    Task,
    WithEstimatedPowers,
    WithNoise,
    WithPowers,
    WithPrior,
    WithResolution,
    WithScaling,
    WithSkew,
)
from parsimony.estimators.arguments import by_label, grouping, is_auto, seed_from, whole_number


def specification_of(
    task: Task,
    criterion: SimilarityCriterion,
    n_components: int,
    given: Mapping[str, Any],
    header: Header,
    d: int | None = None,
) -> Specification:
    """`given` are the estimator's parameters, with `groups` in the components' or labels' order.

    `d` is the number of modelled numeric columns, if it may be 0.
    """
    settings = Settings(
        whole_number("n_init", given["n_init"]),
        whole_number("max_iter", given["max_iter"]),
        _not_negative("tol", given["tol"]),
        seed_from(given["random_state"]),
    )
    asked = Specification(
        task,
        criterion,
        n_components,
        *grouping(given["n_groups"], given["groups"]),
        _bound("c_shape", given["c_shape"]),
        _bound("c_volume", given["c_volume"]),
        bool(given.get("equal_weights")),
        parts=_parts(given, header.keys),
        settings=settings,
    )
    return asked.without_numbers() if d == 0 else asked


def _parts(given: Mapping[str, Any], columns: Sequence[Hashable]) -> tuple[Part, ...]:
    prior_rows = _not_negative("prior_rows", given.get("prior_rows", 0))
    if (centre := given.get("covariance_prior")) is not None and not prior_rows:
        raise ValueError("covariance_prior has no weight. Set prior_rows too, for example to 1.")
    if not isinstance(given.get("noise", False), bool | np.bool_):
        raise ValueError(f"noise must be True or False, not {given['noise']!r}.")
    parts = [
        _powers(given.get("powers"), columns),
        WithScaling() if given.get("scale") and given.get("subspace") is None else None,
        _skew(given.get("skew"), given.get("powers")),
        _resolution(given.get("resolution"), columns),
        _tails(given.get("degrees_of_freedom")),
        WithNoise() if given.get("noise") else None,
        WithPrior(prior_rows, _covariance_prior(centre, columns), is_auto(centre))
        if prior_rows
        else None,
    ]
    return tuple(part for part in parts if part is not None)


def _not_negative(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)


def _tails(nu: object) -> Tails | None:
    if is_auto(nu):
        return Tails(FIRST_NU, is_estimated=True)
    if nu is None or nu == math.inf:
        return None
    if isinstance(nu, bool) or not isinstance(nu, numbers.Real) or not 0.1 <= float(nu) <= 1e6:
        raise ValueError(
            "degrees_of_freedom must be None for Gaussian components, 'auto', or a number from "
            f"0.1 to a million; not {nu!r}."
        )
    return Tails(float(nu))


def _floats(given: object) -> Array:
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _powers(given: object, columns: Sequence[Hashable]) -> Part | None:
    if given is None or is_auto(given):
        return None if given is None else WithEstimatedPowers()
    powers = _floats(by_label("powers", given, columns, default=1.0))
    if powers.shape not in ((), (len(columns),)) or not (np.abs(powers) <= 5).all():
        raise ValueError(
            f"powers must be None, 'auto', or a number from -5 to 5 for each of the {len(columns)} "
            f"columns; not {given!r}."
        )
    return WithPowers(np.array(np.broadcast_to(powers, len(columns))))


def _skew(given: object, powers: object) -> Part | None:
    if given is not None and not is_auto(given):
        raise ValueError(f"skew must be None or 'auto', not {given!r}.")
    if given is not None and powers is not None:
        raise ValueError("skew and powers are two ways to straighten a column. Give one of them.")
    return None if given is None else WithSkew()


def _resolution(given: object, columns: Sequence[Hashable]) -> Part | None:
    if given is None or is_auto(given):
        return None if given is None else WithResolution()
    steps = _floats(by_label("resolution", given, columns, default=0.0))
    if steps.shape not in ((), (len(columns),)) or not ((steps >= 0) & (steps < 1e140)).all():
        raise ValueError(
            "resolution must be None, 'auto', or a step of at least 0 for "
            f"each of the {len(columns)} "
            f"columns; not {given!r}."
        )
    return WithResolution(np.array(np.broadcast_to(steps, len(columns))))


def _covariance_prior(given: object, columns: Sequence[Hashable]) -> Array | None:
    if given is None or is_auto(given):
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
