"""Hold a family or a similarity criterion to the laws. `docs/contract.md` states them."""

try:
    import hypothesis as _hypothesis  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "Checking a plugin needs Hypothesis. Run: pip install hypothesis", name="hypothesis"
    ) from error

from parsimony.testing.checks import LawViolation, check_family, check_similarity
from parsimony.testing.strategies import covariance_stacks, groupings, scatters, weights

__all__ = [
    "LawViolation",
    "check_family",
    "check_similarity",
    "covariance_stacks",
    "groupings",
    "scatters",
    "weights",
]
