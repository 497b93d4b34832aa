"""What to say of covariates and outcomes."""

import pandas as pd

from parsimony.prose import citations
from parsimony.prose.methods import Said
from parsimony.text import counted, in_words, quoted

_ALPHA = 0.05


def low_entropy(entropy: float, least: float) -> str:
    """Of clusters that overlap too much for the correction."""
    return (
        f"The clusters overlap heavily: their entropy is {entropy:.2f}. Below {least:g}, the "
        "correction for misassignment can leave a bias, so treat the estimates as rough."
    )


def unbounded(names: list[str]) -> str:
    """Of covariates whose coefficients have no finite maximum."""
    return (
        f"Covariate {quoted(names)} divides some clusters almost perfectly. The direction of the "
        "effect is clear, but not its size."
    )


def p_value(value: float) -> str:
    """As journals print it."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _listed(tests: pd.DataFrame) -> str:
    pairs = zip(tests.iloc[:, 0], tests["p_value"], strict=True)
    return in_words([f"{name!r} ({p_value(value)})" for name, value in pairs])


def of_covariates(tests: pd.DataFrame, n_rows: int, n_left_out: int) -> str:
    """Which ones matter, given the others."""
    clear, rest = tests[tests["p_value"] < _ALPHA], tests[tests["p_value"] >= _ALPHA]
    said = [f"Membership is related to {_listed(clear)}."] * bool(len(clear))
    said += [f"Membership has no clear relation to {_listed(rest)}."] * bool(len(rest))
    left = f"; {n_left_out:,} had a gap, had no weight or were noise" * bool(n_left_out)
    return " ".join([*said, f"That rests on {counted(n_rows, 'row')}{left}."])


def of_outcomes(tests: pd.DataFrame) -> str:
    """Which ones differ between the clusters."""
    clear, rest = tests[tests["p_value"] < _ALPHA], tests[tests["p_value"] >= _ALPHA]
    said = [f"The clusters differ in {_listed(clear)}."] * bool(len(clear))
    said += [f"The clusters do not clearly differ in {_listed(rest)}."] * bool(len(rest))
    least, most = tests["n_rows"].min(), tests["n_rows"].max()
    rows = f"{least:,} to " * bool(least < most) + counted(most, "row")
    return " ".join([*said, f"That rests on {rows}."])


def covariate_method(n_rows: int, n_bootstrap: int) -> Said:
    """After `covariate_effects`."""
    return Said(
        f"Covariates were related to the clusters, in {counted(n_rows, 'observation')}, by a "
        f"multinomial logit corrected for misassignment ({citations.THREE_STEP.in_text}), with "
        f"errors from {n_bootstrap} weighted bootstrap resamples of all three steps.",
        [citations.THREE_STEP],
    )


def outcome_method(n_bootstrap: int) -> Said:
    """After `outcome_means`."""
    return Said(
        "The clusters' means of the outcomes were corrected for misassignment by weighting "
        f"({citations.WEIGHTING.in_text}), and compared by Wald tests, with errors from "
        f"{n_bootstrap} weighted bootstrap resamples of all three steps.",
        [citations.WEIGHTING],
    )


def with_table(summary: str, table: pd.DataFrame) -> str:
    """How a result about covariates or outcomes prints."""
    return f"{summary}\n{table.to_string(index=False, float_format='{:.3g}'.format)}"
