"""All that a plugin sees. `docs/contract.md` is the reference."""

from parsimony.contract.compiled import kernel, subroutine
from parsimony.contract.compiled_step import CompiledStep
from parsimony.contract.criterion import Citation, SimilarityCriterion, Symmetry
from parsimony.contract.family import CovarianceFamily, CovarianceFit, Reads
from parsimony.contract.gaussian import whiten_one
from parsimony.contract.hooks import Register, hookimpl
from parsimony.contract.scatter import Array, Bounds, Indices, Scatter

__all__ = [
    "Array",
    "Bounds",
    "Citation",
    "CompiledStep",
    "CovarianceFamily",
    "CovarianceFit",
    "Indices",
    "Reads",
    "Register",
    "Scatter",
    "SimilarityCriterion",
    "Symmetry",
    "hookimpl",
    "kernel",
    "subroutine",
    "whiten_one",
]
