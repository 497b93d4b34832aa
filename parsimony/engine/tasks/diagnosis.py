"""Why a fit is degenerate, and what would help."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.limits import AUTO_VOLUME, Degeneracy
from parsimony.engine.model.model import Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.notes import Diagnosis, Note
from parsimony.engine.search.nesting import attempt
from parsimony.parallel.threads import fitting

# What to offer in place of a family that fails, from the most flexible down.
_SIMPLER = ("VEE", "EEE", "VEI", "EEI", "EII")


def diagnose(
    model: Model, degeneracy: Degeneracy, who: Note, columns: Sequence[str], first: Sequence[Note]
) -> Diagnosis:
    """With the remedies `first`, and then the prior and the bound where those would help."""
    kind, has_rows, remedies = degeneracy.kind, model.specification.task != "matrices", list(first)
    if kind == "spike":
        remedies.append(Note("leave_column_out"))
    elif kind != "empty":
        remedies += [Note("set", ("prior_rows",))] * (has_rows and model.prior is None)
        bound = "c_volume" if kind == "size" else "c_shape"
        remedies += [Note("set", (bound,))] * model.family.honours_bounds
    cause = _cause(degeneracy, columns, has_rows)
    return Diagnosis(cause, who, tuple(remedies or [Note("fewer_columns")]))


def _cause(degeneracy: Degeneracy, columns: Sequence[str], has_rows: bool) -> Note:
    kind, count, d = degeneracy.kind, float(degeneracy.count), len(columns)
    if kind == "empty" or (count < 1e-12 and has_rows):
        return Note("emptied")
    if kind == "spike":
        return Note("spike", (columns[degeneracy.column],))
    if kind == "sliver":
        return Note("sliver", numbers=(count,))
    if kind == "size":
        return Note("size", numbers=(AUTO_VOLUME,))
    if count < d + 0.5 and has_rows:
        return Note("few_rows", numbers=(count, d))
    return Note("shape" if kind == "shape" else "singular")


def of_clusters(model: Model, degeneracy: Degeneracy, columns: Sequence[str]) -> Diagnosis:
    """Where the components were found from the data."""
    first = [Note("fewer_components")] * (model.n_components > 1)
    if degeneracy.kind not in ("empty", "spike"):
        keeps_own = model.n_groups > 1 or model.family.n_variable(model.n_features)
        if model.n_components > 1 and keeps_own:
            first.append(Note("shared_family"))
        elif model.reads != "diagonal" and model.n_features:
            first.append(Note("diagonal_family"))
    who = Note("component", numbers=(degeneracy.component,))
    return diagnose(model, degeneracy, who, columns, first)


@attrs.define(eq=False)
class Adviser:
    """For fixed moments, on which a remedy can be tried before it is offered.

    Attributes:
        variances: (d,), of the whole data; None for matrices, which have no rows.
    """

    moments: Moments
    columns: Sequence[str]
    model: Model
    variances: Array | None

    def diagnose(self, model: Model, degeneracy: Degeneracy, who: Note) -> Diagnosis:
        """The cause may be no one component's fault."""
        has_rows, cause = self.variances is not None, None
        helpful = [name for name in self._sound_families if name != model.specification.name][:2]
        first = [Note("other_family", tuple(helpful))] * bool(helpful)
        if self._constant and model.prior is None:
            cause = Note(
                "constant_in_labels" if has_rows else "constant_in_matrices", self._constant
            )
            first.insert(0, Note("leave_out"))
        elif model.reads != "diagonal" and model.prior is None and self._is_pooled_singular:
            total, n, d = float(self.moments.counts.sum()), len(self.moments), len(self.columns)
            cause = Note(
                "small_pool" if has_rows and total - n < d else "dependent_pool", (), (total, n, d)
            )
            first.append(Note("fewer_columns"))
        found = diagnose(model, degeneracy, who, self.columns, first)
        return found if cause is None else Diagnosis(cause, None, found.remedies)

    @functools.cached_property
    def _constant(self) -> tuple[str, ...]:
        least = 0 if self.variances is None else 1e-14 * self.variances
        places = np.flatnonzero(np.diag(self.moments.pooled()) <= least)
        return tuple(self.columns[j] for j in places.tolist())

    @functools.cached_property
    def _is_pooled_singular(self) -> bool:
        pooled = self.moments.pooled()
        spreads = np.sqrt(np.diag(pooled))
        return bool(np.linalg.eigvalsh(pooled / np.outer(spreads, spreads))[0] < 1e-10)

    @functools.cached_property
    def _sound_families(self) -> list[str]:
        sound, given = [], self.model
        for name in _SIMPLER:
            asked = attrs.evolve(
                given.specification, criterion=resolve_family(name), n_groups=1, groups=None
            )
            model = Model(asked, given.n_features, given.limits, given.parts)
            with fitting():
                fit = attempt(MatrixFitter(model, self.moments).fit, model)
            sound += [name] * (not isinstance(fit, FitError) and fit.degeneracy is None)
        return sound
