"""Families that no three letters describe, and similarity criteria that are not likelihoods."""

from parsimony.contract import Register, hookimpl
from parsimony_extras.correlation import CommonCorrelation
from parsimony_extras.metrics import AffineInvariant, BuresWasserstein, LogEuclidean
from parsimony_extras.partial_cpc import PartialCPC

__all__ = [
    "AffineInvariant",
    "BuresWasserstein",
    "CommonCorrelation",
    "LogEuclidean",
    "PartialCPC",
    "register_families",
    "register_similarities",
]


@hookimpl
def register_families(register: Register) -> None:
    """Offer the shared correlation, and one or two shared axes."""
    for family in (CommonCorrelation(), PartialCPC(1), PartialCPC(2)):
        register(family)


@hookimpl
def register_similarities(register: Register) -> None:
    """Offer the three metrics."""
    for criterion in (BuresWasserstein(), LogEuclidean(), AffineInvariant()):
        register(criterion)
