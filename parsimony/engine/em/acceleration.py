"""Extrapolating a slow EM. It works on the moments, and so suits every family."""

import contextlib
from collections.abc import Callable

import numpy as np

from parsimony.engine.kernels.moments import extrapolate
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Start
from parsimony.engine.model.moments import Moments


class Squarem:
    """Varadhan and Roland's scheme, whose step may grow fourfold after each success.

    Args:
        iterate: One EM iteration, from a start and its number.
    """

    def __init__(self, iterate: Callable[[Start, int], Fit]) -> None:
        self._iterate, self._allowed, self.longest = iterate, 4.0, 1.0

    def extrapolate(self, fits: list[Fit]) -> Fit:
        """The last of three successive fits, or a better, sound one further along their path."""
        latest, history = fits[-1], np.array([fit.moments.flat() for fit in fits])
        ahead = np.empty(history.shape[1])
        length = extrapolate(history, latest.structure.covariances, self._allowed, ahead)
        with contextlib.suppress(SingularFit):
            if length > 1:
                start = latest.resume(Moments.from_flat(ahead, *latest.moments.means.shape))
                # The second iteration damps what the step has stirred up.
                first = self._iterate(start, latest.n_iter + 1)
                landed = self._iterate(first.resume(), latest.n_iter + 2)
                if landed.beats(latest):
                    self.longest = max(self.longest, length)
                    self._allowed = max(self._allowed, 4 * length)
                    return landed
        self._allowed = max(2.0, self._allowed / 4)
        return latest
