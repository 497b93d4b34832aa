"""Dynamic programmes over the subsets of K items, each a bit mask, in O(3^K) steps."""

from parsimony.contract import Array, Indices, kernel


@kernel
def best_splits(first: Array, rest: Array, sign: float, best: Array, chosen: Indices) -> None:
    """best[set] = the least of sign * best[set] and sign * (first[s] + rest[set - s]), times sign.

    s runs over the proper subsets that hold the set's lowest item, and `chosen` receives the best
    one. Sets are taken in rising order, so the three arrays may be the same.
    """
    for whole in range(1, len(best)):
        lowest = whole & -whole
        others, least = whole ^ lowest, sign * best[whole]
        part = others
        while part:
            total = sign * (first[whole ^ part] + rest[part])
            if total < least:
                least, chosen[whole] = total, whole ^ part
            part = (part - 1) & others
        best[whole] = sign * least
