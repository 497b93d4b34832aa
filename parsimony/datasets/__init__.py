"""The three real data sets of the paper, each as measurements (a DataFrame) and labels."""

from pathlib import Path
from typing import Any

__all__ = ["CREDITS", "load", "load_crabs", "load_iris", "load_olive", "path"]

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


def load(name: str) -> tuple[Any, Any]:
    """X, a DataFrame, and y, a Series."""
    import pandas as pd

    table = pd.read_csv(path(name))
    return table.drop(columns="label").astype(float), table["label"]


def load_iris() -> tuple[Any, Any]:
    """150 flowers x 4 measurements in cm, of 3 species (Anderson 1935, Fisher 1936)."""
    return load("iris")


def load_crabs() -> tuple[Any, Any]:
    """200 crabs x 5 measurements in mm, by colour and sex (Campbell and Mahon 1974)."""
    return load("crabs")


def load_olive() -> tuple[Any, Any]:
    """572 olive oils x 8 fatty acids, from 9 areas of Italy (Forina and others 1983)."""
    return load("olive")
