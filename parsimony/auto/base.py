"""What the two Auto estimators share."""

import copy
from abc import abstractmethod
from typing import Annotated, Any, Self

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array
from parsimony.contract.errors import DataWarning, FitError
from parsimony.engine import Shape
from parsimony.estimators.base import RowEstimator, TakesRows
from parsimony.prose import fits, ranking
from parsimony.prose.auto import Account
from parsimony.prose.methods import Said
from parsimony.selection.comparison import Comparison
from parsimony.text import warn


@attrs.frozen(eq=False)
class Choice:
    """What an Auto estimator holds.

    Attributes:
        members, weights: The fits that it averages, and their shares.
        account: Of a clustering, unless it was saved by a release with another recipe.
    """

    comparison: Comparison
    members: Annotated[tuple[RowEstimator, ...], Shape("M")]
    weights: Annotated[Array, Shape("M", positive=True)]
    account: Account | None = None

    def detached(self) -> "Choice":
        """Without the user's rows, and so with only the best fit at each K."""
        table, comparison = self.comparison.table, self.comparison
        if not comparison.entries:
            return self
        rows = table[table["status"] != "failed"].drop_duplicates("n_components").index
        is_clustering = self.members[0].fitted().classes is None
        return attrs.evolve(
            self, comparison=comparison.detached(rows.tolist() if is_clustering else [0])
        )


class Auto(TakesRows, BaseEstimator):
    """An estimator that compares many models, and keeps the table and some of them."""

    def __sklearn_is_fitted__(self) -> bool:
        return "_held" in vars(self)

    def __getstate__(self) -> dict[str, Any]:
        twin: Auto = object.__new__(type(self))
        twin.__dict__ |= vars(self)
        if "_held" in vars(self):
            twin.hold(self._held.detached())
        return dict(BaseEstimator.__getstate__(twin))

    def choice(self) -> Choice:
        """What the attributes show."""
        check_is_fitted(self)
        return self._held

    def hold(self, choice: Choice) -> Self:
        """Take `choice` for this estimator's own, and set the fitted attributes."""
        self._held, self.comparison_, self.members_ = (
            choice,
            choice.comparison,
            list(choice.members),
        )
        self.best_estimator_ = choice.comparison.best_estimator
        header, self.notes_ = self.fitted().header, copy.copy(self.best_estimator_.notes_)
        self.n_features_in_ = header.width
        if header.is_text:
            self.feature_names_in_ = np.array(header.labels, dtype=object)
        return self

    def leader(self) -> RowEstimator:
        leader: RowEstimator = self.choice().comparison.best_estimator
        return leader

    def sureness(self) -> list[str]:
        """The part of `explanation` that says how clear the choice was."""
        return []

    @abstractmethod
    def explanation(self) -> list[str]:
        """What was chosen and how clearly, in sentences that follow the winner's name."""

    @abstractmethod
    def method(self) -> list[Said]:
        """How it was chosen, for a paper."""

    def summary(self) -> str:
        """What was chosen and how sure that is, in plain words."""
        return fits.summary(type(self).__name__, self.fitted(), self.explanation())

    def _conclude(self, choice: Choice) -> Self:
        """`hold` a new choice, and warn of what there is to know."""
        self.hold(choice)
        for note in self.notes_:
            warn(note, DataWarning)
        if self.fitted().diagnosis:
            fits.warn_if_unsound(fits.without_settings(self.fitted()), "Every fit")
        return self


def require_winner(comparison: Comparison) -> Comparison:
    """The comparison, unless every model failed."""
    if not comparison.ranking.has_winner:
        raise FitError(ranking.verdict(comparison.ranking, None))
    return comparison
