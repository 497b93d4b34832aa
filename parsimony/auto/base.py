"""What the two Auto estimators share."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from parsimony.contract.errors import DegenerateFitWarning, FitError
from parsimony.estimators import wording
from parsimony.estimators.base import warn_of
from parsimony.selection.comparison import Comparison
from parsimony.text import warn


class Auto(BaseEstimator):
    """An estimator that compares many models, and keeps the table and some of them."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def _set_comparison(self, comparison: Comparison) -> None:
        if not comparison._has_winner():
            raise FitError(comparison._verdict())
        comparison._pickles_winner_alone = True
        self.comparison_, self.best_estimator_ = comparison, comparison.best_estimator
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(self.best_estimator_, name):
                setattr(self, name, getattr(self.best_estimator_, name))
        self.notes_ = list(self.best_estimator_.notes_)

    def _warn(self) -> None:
        warn_of(self.notes_)
        if self.best_estimator_.degenerate_:
            warn(f"Every fit is degenerate. {self.best_estimator_.reason_}", DegenerateFitWarning)

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def _outcomes(self) -> Any:
        return self._best()._outcomes()

    def _explanation(self) -> list[str]:
        """What was chosen and how clearly, in sentences that follow the winner's name."""
        raise NotImplementedError

    def summary(self) -> str:
        """What was chosen and how close the runners-up were, in plain words."""
        best = self._best()
        lines = [f"{type(self).__name__}: {wording.title(best)}", wording.who_shares_what(best)]
        return "\n".join(
            [
                *lines,
                *self._explanation(),
                "",
                wording.component_table(best),
                *wording.cautions(best),
            ]
        )
