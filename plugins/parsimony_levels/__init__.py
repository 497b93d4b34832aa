"""The 14 parsimonious levels of Celeux and Govaert, each with every number of groups."""

from parsimony.contract import Register, hookimpl
from parsimony_levels.level import Level

__all__ = ["Level", "register_families"]

_LEVELS = "EII VII EEI VEI EVI VVI EEE VEE EVE VVE EEV VEV EVV VVV"
_ALIASES = {"VVE": ("CPC",), "VEE": ("PROP",)}


@hookimpl
def register_families(register: Register) -> None:
    """Offer the levels, from the most constrained to the least."""
    for letters in _LEVELS.split():
        register(Level(letters, _ALIASES.get(letters, ())))
