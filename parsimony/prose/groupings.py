"""How sure a grouping is, and how far criteria agree on one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from parsimony.engine import FamilyFit, Posterior, to_groups
from parsimony.prose.tables import letter
from parsimony.text import counted, in_words

_MOST_NAMED = 12


def probability(value: float) -> str:
    """To two places, but never as a certainty."""
    return "probability " + (
        "over 0.99" if value > 0.995 else "under 0.01" if value < 0.005 else f"{value:.2f}"
    )


def evidence(posterior: Posterior, fit: FamilyFit, names: Sequence[str]) -> str:
    """As in "BF and OF have equal covariances (probability 0.97)"."""
    best, chance = posterior.leading[0]
    groups, noun = (
        to_groups(sorted(best, key=lambda mask: mask & -mask)),
        "Components " * all(map(str.isdigit, names)),
    )
    members = [np.flatnonzero(groups == group).tolist() for group in range(len(best))]
    count = int(posterior.n_groups.argmax()) + 1
    said = [
        f"Over all groupings under {fit.specification.family_name}, {counted(count, 'group')} "
        f"{'is' if count == 1 else 'are'} most likely "
        f"({probability(posterior.n_groups[count - 1])})."
    ]
    if len(best) == len(names):
        said.append(
            f"In the likeliest grouping, each component stands alone ({probability(chance)})."
        )
    for own in members[:_MOST_NAMED]:
        if len(own) > 1:
            listed = in_words([names[k] for k in own], _MOST_NAMED)
            said.append(
                f"{noun}{listed} share {fit.family.shares} "
                f"({probability(posterior.of_sharing(own))})."
            )
    if fit.specification.task == "clustering" or max(fit.specification.per_label, default=1) > 1:
        said.append("This takes the components' rows as known, which overstates the evidence.")
    return " ".join(
        said + ["The probabilities are estimated by sampling."] * (not posterior.is_exact)
    )


def most_groups(most: int) -> str:
    """Of a G that was chosen."""
    return (
        f"G = {most} is the most that is tried, so there may be more groups. "
        "Give a number in n_groups."
    )


def of_criteria(table: pd.DataFrame) -> str:
    """The criteria side by side, and whether they agree."""
    sound = table[table["status"] == "ok"]
    shown = pd.DataFrame({"criterion": sound["family"], "G": sound["n_groups"]})
    shown["groups"] = [
        " ".join(map(letter, groups[:30])) + " ..." * (len(groups) > 30)
        for groups in sound["groups"]
    ]
    shown[["stability", "agreement"]] = sound[["stability", "agreement"]].astype(float)
    said = [f"{row.family}: {row.reason}" for row in table[table["status"] != "ok"].itertuples()]
    if not len(sound):
        return "\n".join(["No criterion could be fitted.", *said])
    alike = sound.groupby("groups", sort=False)["family"].agg(list)
    most = max(alike, key=len)
    verdict = (
        f"{in_words(most)} find the same grouping."
        if len(most) > 1
        else "No two criteria find the same grouping."
    )
    key = (
        "Stability is the share of pairs of matrices that resamples join "
        "or divide in the same way. "
        "Agreement is the mean adjusted Rand index with the other criteria."
    )
    lines = [
        shown.to_string(index=False, float_format="{:.2f}".format),
        "",
        *[verdict] * (len(sound) > 1),
        key,
    ]
    return "\n".join(lines + said)


def of_test(
    names: tuple[str, str], statistic: float, p_value: float, n_draws: int, alpha: float | None
) -> str:
    """Of the first model against the second. `alpha` is given if the draws stopped early."""
    said = (
        f"{names[1]} gains {statistic:.1f} in twice the log-likelihood over {names[0]}: "
        f"p = {p_value:.3g}, from {counted(n_draws, 'draw')}."
    )
    if round(p_value * (1 + n_draws)) == 1:
        said += " No draw gained as much, so p is at its floor, and more draws could lower it."
    if alpha is not None:
        said += (
            " The draws stopped once p was certain to be "
            f"{'at most' if p_value <= alpha else 'over'} {alpha:g}."
        )
    return said
