"""Refusing, before it begins, a search that cannot fit in memory."""

from collections.abc import Sequence

from parsimony.engine.model.model import Model
from parsimony.engine.model.packing import LEAST_PACKED
from parsimony.parallel import memory

# Stacks (K, d, d) that a search holds at its peak: for the model in hand, with its starts; and for
# each model that is done. Both are about the least that was measured.
_IN_HAND, _KEPT = 30, 8


def check_memory(models: Sequence[Model]) -> None:
    """A diagonal family's finished fits are packed, and so take next to nothing."""
    d = models[0].n_features
    kept = sum(m.n_components for m in models if m.reads != "diagonal" or d < LEAST_PACKED)
    cells = _IN_HAND * max(m.n_components for m in models) + _KEPT * kept
    # Where the components are given, there are no starts to hold.
    needed = 8 * d * d * cells / (1 if models[0].specification.task == "clustering" else 3)
    if needed > 1e8 and needed > (total := memory.total_bytes()):
        raise ValueError(
            f"This search needs about {needed / 1e9:,.1f} GB of memory, and there are only "
            f"{total / 1e9:,.1f} GB. Ask for fewer components, families or groups, or cluster in a "
            "subspace, as AutoClustering does."
        )
