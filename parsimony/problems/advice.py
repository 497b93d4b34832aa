"""Why a fit is degenerate, and what would help."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.limits import AUTO_VOLUME, Degeneracy
from parsimony.engine.model.model import Model, Settings
from parsimony.engine.model.moments import Moments
from parsimony.engine.parallel.threads import fitting
from parsimony.engine.search.nesting import attempt
from parsimony.text import quoted

# What to offer in place of a family that fails, from the most flexible down.
_SIMPLER = ("VEE", "EEE", "VEI", "EEI", "EII")


def cause(degeneracy: Degeneracy, who: str, columns: Sequence[str], has_rows: bool = True) -> str:
    """A sentence; `who` is how to refer to the component."""
    count, d = degeneracy.count, len(columns)
    rows = f"{count:.3g} row{'' if round(count, 2) == 1 else 's'}"
    if degeneracy.kind == "empty" or (count < 1e-12 and has_rows):
        return f"{who} has emptied."
    if degeneracy.kind == "spike":
        return f"{who} sits on one value of column {columns[degeneracy.column]!r}."
    if degeneracy.kind == "sliver":
        return f"{who} is a thin sliver through {rows}, as chance will provide."
    if degeneracy.kind == "size":
        return (
            f"{who} is over {AUTO_VOLUME:,.0f} times smaller than the largest, so its size rests "
            "on the automatic bound."
        )
    if count < d + 0.5 and has_rows:
        return f"{who} has {rows}, too few for its own {d} x {d} covariance."
    if degeneracy.kind == "shape":
        return f"{who} is flat in some direction, so its covariance rests on the automatic bound."
    return f"{who} has a singular covariance."


def remedies(
    model: Model, degeneracy: Degeneracy, first: Sequence[str], has_rows: bool = True
) -> str:
    """A sentence of `first`, and of the prior and the bound where those would help."""
    options = list(first)
    if degeneracy.kind == "spike":
        options.append("leave that column out")
    elif degeneracy.kind != "empty":
        options += ["set prior_rows"] * (has_rows and model.prior is None)
        bound = "c_volume" if degeneracy.kind == "size" else "c_shape"
        options += [f"set {bound}"] * model.family.honours_bounds
    sentence = ", or ".join(options or ["use fewer columns"])
    return f"{sentence[0].upper()}{sentence[1:]}."


def for_clusters(model: Model, degeneracy: Degeneracy, columns: Sequence[str]) -> str:
    """The cause and the remedies, where the components were found from the data."""
    first = ["use fewer components"] * (model.n_components > 1)
    if degeneracy.kind not in ("empty", "spike"):
        keeps_own = model.n_groups > 1 or model.family.n_variable(model.n_features)
        if model.n_components > 1 and keeps_own:
            first.append("use a family that shares the covariance, such as EEE with one group")
        elif model.reads != "diagonal":
            first.append("use a diagonal family such as EEI")
    said = cause(degeneracy, f"Component {degeneracy.component}", columns)
    return f"{said} {remedies(model, degeneracy, first)}"


@attrs.define(eq=False)
class Adviser:
    """For fixed moments, on which a remedy can be tried before it is offered.

    Attributes:
        variances: (d,), of the whole data; None for matrices, which have no rows.
    """

    moments: Moments
    columns: Sequence[str]
    settings: Settings
    model: Model
    variances: np.ndarray | None

    def explain(self, model: Model, degeneracy: Degeneracy, who: str) -> str:
        """The cause, which may be no one component's fault, and the remedies."""
        has_rows = self.variances is not None
        helpful = [name for name in self._sound_families if name != model.name][:2]
        first = [f"use {' or '.join(helpful)}"] * bool(helpful)
        if self._constant and model.prior is None:
            where = "within every label" if has_rows else "in every matrix"
            said = (
                f"Column {quoted(self._constant)} is constant {where}, so it has no variance there."
            )
            return f"{said} {remedies(model, degeneracy, ['leave it out', *first], has_rows)}"
        said = cause(degeneracy, who, self.columns, has_rows)
        if (
            model.reads != "diagonal"
            and not (model.prior or self._constant)
            and self._is_pooled_singular
        ):
            total, n, d = self.moments.counts.sum(), len(self.moments), len(self.columns)
            why = "some columns are linear functions of the others"
            if has_rows and total - n < d:
                why = f"{total:.6g} rows in {n} labels are too few for {d} columns"
            said = f"Even the pooled covariance is singular, since {why}."
            first.append("reduce the columns")
        return f"{said} {remedies(model, degeneracy, first, has_rows)}"

    @functools.cached_property
    def _constant(self) -> list[str]:
        least = 0 if self.variances is None else 1e-14 * self.variances
        return [
            self.columns[j]
            for j in np.flatnonzero(np.diag(self.moments.pooled()) <= least).tolist()
        ]

    @functools.cached_property
    def _is_pooled_singular(self) -> bool:
        pooled = self.moments.pooled()
        spreads = np.sqrt(np.diag(pooled))
        return bool(np.linalg.eigvalsh(pooled / np.outer(spreads, spreads))[0] < 1e-10)

    @functools.cached_property
    def _sound_families(self) -> list[str]:
        sound = []
        for name in _SIMPLER:
            model = attrs.evolve(self.model, family=resolve_family(name), n_groups=1, groups=None)
            with fitting():
                fit = attempt(MatrixFitter(model, self.moments, self.settings).fit, model)
            sound += [name] * (not isinstance(fit, FitError) and fit.degeneracy is None)
        return sound
