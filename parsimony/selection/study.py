"""The result of `compare_across`, and what it says over all the sets."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd
from scipy.stats import studentized_range

from parsimony.engine import model_name
from parsimony.prose import studies
from parsimony.selection.comparison import Record, columns_of, nullable_scores

_MEASURES = ("error", "ari")


@attrs.frozen(eq=False, repr=False, slots=False)
class Study:
    """Many models on many data sets.

    Attributes:
        table: `compare`'s rows for each set, with its name in `data`; each sound row's `rank`;
            its `error` or `ari`, if measured; the `seconds` that the whole set took; and the
            `notes` on its data.
        criterion: The column that ranks each set.
    """

    table: pd.DataFrame
    criterion: str

    @classmethod
    def of(cls, records: Sequence[Record], criterion: str) -> "Study":
        """From rows in their order."""
        seen = {name for record in records for name in record}
        measures = [name for name in _MEASURES if name in seen]
        columns = ["data", *columns_of("penalised_bic" in seen), *measures, "seconds", "notes"]
        table = nullable_scores(pd.DataFrame(records, columns=columns))
        table = table.astype(dict.fromkeys(("n_groups", "n_components", "n_parameters"), "Int64"))
        table = table.astype(dict.fromkeys(measures, "Float64"))
        table["notes"] = table["notes"].fillna("")
        sound = table["delta"].where(table["status"] == "ok").round(5)
        table.insert(
            1, "rank", sound.groupby(table["data"]).rank("min", ascending=False).astype("Int64")
        )
        return cls(
            table, "penalised_bic" if criterion == "bic" and "penalised_bic" in seen else criterion
        )

    @functools.cached_property
    def ranks(self) -> pd.DataFrame:
        """Sets by (family, G): each model's rank at its best K, or <NA> where the grid lacks it.

        Ties share their mean rank, and models with no sound fit tie for the last.
        """
        table = self.table[self.table["data"].isin(self.table.query("status == 'ok'")["data"])]
        best = table.drop_duplicates(["data", "family", "n_groups"]).set_index(
            ["data", "family", "n_groups"]
        )
        scores = best["delta"].astype(float).round(5).where(best["status"] == "ok", -np.inf)
        ranks = scores.groupby("data").rank(ascending=False).unstack(["family", "n_groups"])
        return ranks.astype("Float64")

    @functools.cached_property
    def mean_ranks(self) -> pd.Series:
        """By model, best first, among the models that every set has."""
        means = self.ranks.dropna(axis=1).astype(float).rank(axis=1).mean()
        means.index = pd.Index([model_name(*key) for key in means.index], name="model")
        return means.sort_values(kind="stable").rename("mean_rank")

    @property
    def critical_difference(self) -> float:
        """Nemenyi's, at 5%: two `mean_ranks` that are closer than this may differ by chance."""
        count, n_sets = max(2, len(self.mean_ranks)), max(1, len(self.ranks))
        return float(
            studentized_range.ppf(0.95, count, np.inf)
            * math.sqrt(count * (count + 1) / (12 * n_sets))
        )

    @functools.cached_property
    def gains(self) -> pd.DataFrame:
        """For each set with both kinds, the best `grouped` model against the best `classical` one.

        `bic` and `grouped_bic` are the leads of the best by each. `error` or `ari` is the grouped
        model's less the classical one's.
        """
        sound, records = self.table.query("status == 'ok'"), []
        bic = "penalised_bic" if "penalised_bic" in sound else "bic"
        measures = [name for name in _MEASURES if name in sound]
        for name, rows in sound.groupby("data", sort=False):
            classical, grouped = rows[rows["n_groups"] == 1], rows[rows["n_groups"] > 1]
            if len(classical) and len(grouped):
                leads = [
                    grouped[each].max() - classical[each].max() for each in (bic, "grouped_bic")
                ]
                changes = [grouped[each].iloc[0] - classical[each].iloc[0] for each in measures]
                records.append(
                    (name, classical["model"].iloc[0], grouped["model"].iloc[0], *leads, *changes)
                )
        table = pd.DataFrame(
            records, columns=["data", "classical", "grouped", "bic", "grouped_bic", *measures]
        )
        return table.astype(dict.fromkeys(table.columns[3:], "Float64"))

    def conclusions(self) -> list[str]:
        """Whether groups pay, which model ranks best, and what to know of each set."""
        ranked = (
            studies.of_ranks(
                self.mean_ranks, self.critical_difference, len(self.ranks), self.criterion
            )
            if len(self.ranks)
            else []
        )
        return [*studies.of_gains(self.gains), *ranked, *studies.of_sets(self.table)]

    def summary(self) -> str:
        """Each set's winner, and the conclusions."""
        return "\n".join(
            [studies.winners(self.table).to_string(index=False), "", *self.conclusions()]
        )

    def __repr__(self) -> str:
        return self.summary()
