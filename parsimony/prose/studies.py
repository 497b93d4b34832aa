"""What a comparison over many data sets, or over simulated ones, has found."""

import pandas as pd

from parsimony.prose.ranking import heading
from parsimony.text import counted, in_words

MEASURES = {
    "right_components": "right K",
    "right_groups": "right G",
    "ari": "ARI of the labels",
    "grouping_ari": "ARI of the grouping",
    "held_out": "held-out log density",
    "error": "error",
}
CAPTIONS = {
    "map": "Each model's mean standing among those of a set, from 0 for the best to 1 for the "
    "worst. A number counts the sets that it wins.",
    "ranks": "Mean ranks of the models that every set has. Those in the shaded band are within "
    "the critical difference of the best.",
    "gains": "The lead of the best grouped model over the best classical one. To "
    "the right of 0, groups pay.",
}


def winners(table: pd.DataFrame) -> pd.DataFrame:
    """The first row of each set, as text."""
    first = table.drop_duplicates("data")
    shown = {
        "data": first["data"],
        "best": first["model"],
        "K": first["n_components"].astype("string").fillna(""),
    }
    for name, style in (("error", "{:.1%}"), ("ari", "{:.3f}"), ("seconds", "{:.1f}")):
        if name in first:
            shown[name.replace("ari", "ARI")] = [
                "" if pd.isna(value) else style.format(value) for value in first[name]
            ]
    return pd.DataFrame(shown | {"status": first["status"]})


def readable_gains(gains: pd.DataFrame) -> pd.DataFrame:
    """Rounded, and with words for headings."""
    names = {
        "bic": "lead in BIC",
        "grouped_bic": "lead in grouped BIC",
        "error": "change in error",
        "ari": "change in ARI",
    }
    return gains.round({"bic": 1, "grouped_bic": 1, "error": 4, "ari": 3}).rename(columns=names)


def of_gains(gains: pd.DataFrame) -> list[str]:
    """How often, and by how much, a grouped model beats every classical one."""
    if not len(gains):
        return ["No set has both a grouped and a classical model to compare."]
    wins = gains[gains["bic"] > 1e-4]
    said = [
        f"A grouped model beats every classical one on {len(wins)} of {counted(len(gains), 'set')} "
        f"by BIC, and on {(gains['grouped_bic'] > 1e-4).sum()} by grouped BIC, "
        "which charges for the search."
    ]
    if len(wins):
        said.append(f"Where it wins by BIC, its median lead is {wins['bic'].median():.1f}.")
    for name, words in (("error", "cross-validated error"), ("ari", "adjusted Rand index")):
        if name in wins and len(changes := wins[name].dropna()):
            said.append(
                f"There its {words} is lower on {(changes < -1e-9).sum()} and higher on "
                f"{(changes > 1e-9).sum()}, with a mean change of {changes.mean():+.4f}."
            )
    return said


def of_ranks(means: pd.Series, critical: float, n_sets: int, criterion: str) -> list[str]:
    """The best mean rank, and the models that may be as good."""
    if len(means) < 2:
        return []
    near = means.index[1:][means.iloc[1:] < means.iloc[0] + critical].tolist()
    lead = (
        f"Of the {len(means)} models that every set has, {means.index[0]} "
        "has the best mean rank by "
        f"{heading(criterion)} over {counted(n_sets, 'set')}: {means.iloc[0]:.1f}."
    )
    return [
        f"{lead} Within the critical difference of {critical:.1f}: {in_words(near) or 'no other'}."
    ]


def of_sets(table: pd.DataFrame) -> list[str]:
    """The sets with no sound fit, and what was set aside in the others."""
    return [
        f"{row.data}: {row.notes}"
        if row.status == "ok"
        else f"{row.data} has no sound fit, and is left out of these figures. {row.reason}"
        for row in table.drop_duplicates("data").itertuples()
        if row.notes or row.status != "ok"
    ]


def of_simulation(table: pd.DataFrame) -> str:
    """Each mean with its standard error."""
    cells = table.assign(
        text=[
            f"{mean:.3f} ({error:.3f})"
            for mean, error in zip(table["mean"], table["standard_error"], strict=True)
        ],
        measure=table["measure"].map(MEASURES),
    )
    shown = cells.pivot(index=["estimator", "sample_size"], columns="measure", values="text")
    shown = shown[list(cells["measure"].unique())].fillna("").rename_axis(columns=None)
    return (
        "Means, with their Monte Carlo standard "
        f"errors:\n{shown.reset_index().to_string(index=False)}"
    )
