"""Families that no three letters describe, and similarity criteria that are not likelihoods."""

from parsimony.contract import Register, hookimpl
from parsimony_extras.correlation import CommonCorrelation
from parsimony_extras.factor import FactorAnalytic
from parsimony_extras.metrics import AffineInvariant, BuresWasserstein, LogEuclidean
from parsimony_extras.partial_cpc import PartialCPC
from parsimony_extras.repeated import Autoregressive, Exchangeable

__all__ = [
    "AffineInvariant",
    "Autoregressive",
    "BuresWasserstein",
    "CommonCorrelation",
    "Exchangeable",
    "FactorAnalytic",
    "LogEuclidean",
    "PartialCPC",
    "register_families",
    "register_similarities",
]


@hookimpl
def register_families(register: Register) -> None:
    """Offer the shared correlations, one or two shared axes, and the factor models."""
    for family in (
        CommonCorrelation(),
        PartialCPC(1),
        PartialCPC(2),
        Autoregressive(),
        Exchangeable(),
    ):
        register(family)
    for sharing in ("CCU", "CUU", "UCU", "UUU"):
        register(FactorAnalytic(1, sharing))


@hookimpl
def register_similarities(register: Register) -> None:
    """Offer the three metrics."""
    for criterion in (BuresWasserstein(), LogEuclidean(), AffineInvariant()):
        register(criterion)
