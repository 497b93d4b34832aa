"""Factor-analytic covariances: McNicholas and Murphy's parsimonious Gaussian mixture models."""

from parsimony_extras.factor.family import FactorAnalytic

__all__ = ["FactorAnalytic"]
