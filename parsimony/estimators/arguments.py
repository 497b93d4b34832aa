"""Checks of the estimators' arguments."""

import numbers
import time
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import Array, Indices
from parsimony.contract.errors import DataWarning
from parsimony.engine import by_first_appearance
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


def grouping(n_groups: object, groups: object) -> tuple[int, Indices | None]:
    """G, and the fixed grouping if there is one, numbered in order of appearance."""
    count = whole_number("n_groups", n_groups)
    if groups is None:
        return count, None
    given = np.asarray(groups)
    if given.ndim != 1 or not len(given) or (given != given).any():
        raise ValueError(f"groups must give the group of each of the components, not {groups!r}.")
    fixed, names = by_first_appearance(given)
    if count not in (1, len(names)):
        raise ValueError(
            f"groups has {len(names)} groups but n_groups={count}. Leave n_groups out."
        )
    return len(names), fixed


def by_label(
    name: str, given: Any, labels: Sequence[Hashable] | None, default: object = None
) -> Any:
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


def label_text(label: object) -> str:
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


def kind_of_weights(weights: Array | None, weight_kind: object) -> str | None:
    """ "frequency" or "sampling", which by default is whether they are all whole; None if none."""
    if weight_kind not in (None, "frequency", "sampling"):
        raise ValueError(f"weight_kind must be 'frequency' or 'sampling', not {weight_kind!r}.")
    if weights is None:
        return None
    return str(weight_kind or ("sampling" if (weights % 1).any() else "frequency"))


def deadline_after(time_limit: object) -> float:
    """The reading of `time.monotonic` in so many seconds; infinite for None."""
    if time_limit is not None and not (
        isinstance(time_limit, numbers.Real) and float(time_limit) > 0
    ):
        raise ValueError(
            f"time_limit must be None or a positive number of seconds, not {time_limit!r}."
        )
    return time.monotonic() + (np.inf if time_limit is None else float(time_limit))
