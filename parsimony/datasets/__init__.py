"""The three real data sets of the paper, and a simulated questionnaire."""

from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["CREDITS", "load", "load_crabs", "load_iris", "load_olive", "make_questionnaire", "path"]

CREDITS = {
    "iris": "Anderson (1935) and Fisher (1936); from R's datasets package.",
    "crabs": "Campbell and Mahon (1974); from R's MASS package, with species and sex joined.",
    "olive": "Forina, Armanino, Lanteri and Tiscornia (1983); from R's dslabs package, in "
    "percent x 100.",
}


def path(name: str) -> Path:
    """The CSV file of a bundled data set; its last column is `label`."""
    if name.lower() not in CREDITS:
        raise ValueError(f"There is no bundled data set {name!r}. There are: {', '.join(CREDITS)}.")
    return Path(__file__).with_name(f"{name.lower()}.csv")


def load(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """X, a DataFrame, and y, a Series."""
    table = pd.read_csv(path(name))
    return table.drop(columns="label").astype(float), table["label"]


def load_iris() -> tuple[pd.DataFrame, pd.Series]:
    """150 flowers x 4 measurements in cm, of 3 species (Anderson 1935, Fisher 1936)."""
    return load("iris")


def load_crabs() -> tuple[pd.DataFrame, pd.Series]:
    """200 crabs x 5 measurements in mm, by colour and sex (Campbell and Mahon 1974)."""
    return load("crabs")


def load_olive() -> tuple[pd.DataFrame, pd.Series]:
    """572 olive oils x 8 fatty acids, from 9 areas of Italy (Forina and others 1983)."""
    return load("olive")


def make_questionnaire(n: int = 600, *, random_state: int = 0) -> pd.DataFrame:
    """Simulated answers of n employees, who are of three kinds, for trying the library.

    Five scales are each the mean of four ratings from 1 to 5, and `shifts` and `carer` are
    categories. `age` and `sector` bear on the kind, and the kind bears on `sick_days` and `left`.
    """
    rng = np.random.default_rng(random_state)
    age, sector = rng.integers(20, 65, n), rng.choice(["office", "hospital", "retail"], n)
    scores = np.column_stack([np.zeros(n), (sector == "hospital") - 0.7, (age - 50) / 15])
    kind = (scores + rng.gumbel(size=(n, 3))).argmax(axis=1)
    # Engaged, exhausted and detached.
    levels = np.array(
        [[3.0, 4.0, 4.0, 3.9, 3.8], [4.3, 2.4, 3.0, 3.6, 2.0], [2.3, 3.1, 2.6, 2.2, 3.3]]
    )
    own = levels[kind] + 0.35 * rng.standard_normal((n, 5))
    ratings = np.clip(np.round(own + 0.7 * rng.standard_normal((4, n, 5))), 1, 5)
    scales = ["workload", "control", "support", "purpose", "energy"]
    return pd.DataFrame(ratings.mean(axis=0), columns=scales).assign(
        shifts=np.array(["day", "mixed", "night"])[
            rng.binomial(2, np.take([0.15, 0.55, 0.25], kind))
        ],
        carer=np.where(rng.random(n) < np.take([0.2, 0.5, 0.25], kind), "yes", "no"),
        age=age,
        sector=sector,
        sick_days=rng.poisson(np.take([3, 8, 5], kind)),
        left=np.where(rng.random(n) < np.take([0.05, 0.3, 0.2], kind), "yes", "no"),
    )
