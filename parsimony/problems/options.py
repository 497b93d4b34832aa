"""An estimator's arguments once they are checked, and the limits on a problem's size."""

from typing import Any

import attrs
import numpy as np

from parsimony.contract import Indices, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.density import Density
from parsimony.engine.model.model import Settings

MAX_COLUMNS = 1000
MAX_COMPONENTS = 1000
# Entries in one (K, d, d) stack, of which a fit holds a few dozen.
MAX_COVARIANCE_CELLS = 20_000_000


@attrs.frozen(eq=False)
class Options:
    """As the estimators document them, but with None for an automatic bound.

    Attributes:
        powers: None, "auto", or (D,) by input column.
        covariance_prior: None, or (D, D) by input column.
    """

    settings: Settings
    c_shape: float | None = None
    c_volume: float | None = None
    groups: Any = None
    equal_weights: bool = False
    scale: bool = False
    n_jobs: int | None = None
    prior_rows: float = 0.0
    covariance_prior: Any = None
    powers: Any = None
    density: Density = attrs.Factory(Density)
    noise: bool = False

    def check_criterion(self, criterion: SimilarityCriterion, d: int) -> None:
        """Refuse a d that the criterion does not support, and bounds that it would ignore."""
        check_supports(criterion, d)
        for name, value in (("c_shape", self.c_shape), ("c_volume", self.c_volume)):
            if value not in (None, np.inf) and not criterion.honours_bounds:
                raise ValueError(
                    f"{label_of(criterion)} cannot honour {name}={value:g}. Leave {name} at "
                    "'auto', or choose a family that honours bounds, as the 14 levels do."
                )


def check_supports(criterion: SimilarityCriterion, d: int) -> None:
    """Refuse a number of columns for which the criterion is not defined."""
    if not criterion.supports(d):
        supported = [str(count) for count in range(1, MAX_COLUMNS + 1) if criterion.supports(count)]
        listed = ", ".join(supported[:4]) + ", ..." * (len(supported) > 4)
        raise ValueError(
            f"{label_of(criterion)} does not support data of {d} column{'s' * (d > 1)}; it "
            f"supports d = {listed or 'none'}. Choose another family, or other columns."
        )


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


def grouping(count: int, groups: object, n_components: int) -> tuple[int, Indices | None]:
    """G, and the fixed grouping if there is one, numbered in order of appearance."""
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
