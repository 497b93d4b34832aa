"""Components of earlier fits, kept so that what one fit has discovered can be tried in another."""

import math

import numpy as np

from parsimony.contract import Array
from parsimony.engine.model import Fit
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

_MOST_ROWS, _MOST_SPARES, _SHORTLIST = 1000, 500, 60
# Spares whose posteriors have a larger cosine than this would take the same rows.
_OVERLAP = 0.6
# Each gain is scaled by a random factor from this to 1, so that the choice varies.
_LEAST_LUCK = 0.3


class Spares:
    """The most recently seen distinct components, each with its log density at some rows."""

    def __init__(self, rows: Rows, reference: Fit) -> None:
        step = math.ceil(len(rows) / _MOST_ROWS)
        self._rows = rows if step == 1 else rows.take(np.arange(0, len(rows), step))
        self._total = rows.total
        self._weights = self._rows.weights_of(slice(None)).astype(np.float32)
        # Measuring from a reference keeps float32 accurate, and the units out of the keys.
        self._origin = reference.mixture.log_densities(self._rows)
        self._log_size = reference.mixture.log_determinants.mean()
        self._kept: dict[tuple[float, float, int], tuple[Moments, Array]] = {}

    def add(self, fit: Fit) -> None:
        """Keep the fit's components."""
        mixture = fit.mixture
        logs = np.log(mixture.posteriors(self._rows).T / mixture.proportions[:, None] + 1e-300)
        logs = (logs + mixture.log_densities(self._rows) - self._origin).astype(np.float32)
        fitted = Moments(fit.moments.counts, mixture.means, fit.structure.covariances)
        # Components count as one if they agree in weight, in volume and in their most central row.
        keys = zip(
            np.round(16 * np.log(fitted.counts / self._total)).tolist(),
            np.round(mixture.log_determinants - self._log_size).tolist(),
            (logs + self._origin).argmax(axis=1).tolist(),
            strict=True,
        )
        for k, key in enumerate(keys):
            known = key in self._kept
            self._kept[key] = self._kept.pop(key) if known else (fitted.take([k]), logs[k])
        for key in list(self._kept)[:-_MOST_SPARES]:
            del self._kept[key]

    def best_for(self, fit: Fit, count: int, rng: np.random.Generator) -> list[Moments]:
        """Spares that would raise the fit's likelihood most if added, in different places."""
        spares, logs = zip(*self._kept.values(), strict=True)
        own = (fit.mixture.log_densities(self._rows) - self._origin).astype(np.float32)
        shares = np.array([spare.counts / (2 * self._total) for spare in spares], np.float32)
        # Each spare's density over the fit's, and then the same for the mixture of the two.
        ratios = np.array(logs)
        ratios -= own
        np.exp(np.clip(ratios, -30, 50, out=ratios), out=ratios)
        ratios *= shares
        ratios += 1 - shares
        gains = np.log(ratios) @ self._weights * rng.uniform(_LEAST_LUCK, 1, len(spares))
        best = np.argsort(-gains, kind="stable")[:_SHORTLIST]
        best = best[gains[best] > self._rows.unit / 2]
        posteriors = 1 - (1 - shares[best]) / ratios[best]
        posteriors /= np.linalg.norm(posteriors, axis=1, keepdims=True)
        overlaps = posteriors @ posteriors.T > _OVERLAP
        chosen: list[int] = []
        for place in range(len(best)):
            if len(chosen) < count and not overlaps[place, chosen].any():
                chosen.append(place)
        return [spares[index] for index in best[chosen]]
