"""AnnData's .h5ad files: one of their matrices as a table, and a copy that holds the results."""

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from parsimony.engine import MAX_COLUMNS
from parsimony.io.contents import Contents, library
from parsimony.text import quoted

_MARK = b"\x89HDF"
_USUAL, _NAMES = "X_pca", "obs_names"


def is_hdf5(path: Path) -> bool:
    """By its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK


def read_h5ad(path: Path, embedding: str | None) -> tuple[Contents, list[str], str]:
    """The matrix beside the cells' annotations, the names of its columns, and which matrix it is.

    Only that matrix is read. By default it is X_pca, or else X.
    """
    anndata, h5py = library("anndata", "AnnData"), library("h5py", "AnnData")
    try:
        with h5py.File(path, "r") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern how older versions wrote the file.
            known = [*file.get("obsm", ()), *["X"] * ("X" in file)] if "obs" in file else []
            key = embedding or (_USUAL if _USUAL in known else "X")
            stored = file["X" if key == "X" else f"obsm/{key}"] if key in known else None
            shape = (
                () if stored is None else stored.attrs.get("shape", getattr(stored, "shape", ()))
            )
            if stored is not None and max(shape[1:], default=0) <= MAX_COLUMNS:
                matrix, cells = anndata.io.read_elem(stored), anndata.io.read_elem(file["obs"])
                genes = anndata.io.read_elem(file["var"]).index if key == "X" else None
    except Exception as error:  # Neither library has one error for a bad file.
        raise ValueError(f"This HDF5 file is damaged ({error}). Write the .h5ad again.") from None
    if not known:
        raise ValueError("This HDF5 file is not AnnData with a matrix. Export a table from it.")
    if stored is None:
        raise ValueError(f"There is no matrix {key!r}. Give --embedding one of {quoted(known)}.")
    if max(shape[1:], default=0) > MAX_COLUMNS:
        raise ValueError(
            f"The matrix {key!r} has {max(shape[1:]):,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. Add principal components, as scanpy.pp.pca does, and give "
            f"--embedding X_pca. The file has {quoted(known)}."
        )
    values = _as_table(matrix, key, genes)
    notes = cells.reset_index(names=_NAMES if _NAMES not in cells else f"_{_NAMES}")
    return Contents(pd.concat([notes, values], axis=1)), list(values), key


def _as_table(matrix: Any, key: str, names: pd.Index | None) -> pd.DataFrame:
    values = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
    if values.ndim != 2 or values.dtype.kind not in "fiub":
        raise ValueError(f"{key!r} is no matrix of numbers. Give --embedding another.")
    counted = [f"{key}_{column + 1}" for column in range(values.shape[1])]
    return pd.DataFrame(values + 0, columns=counted if names is None else list(map(str, names)))


def write_copy(source: Path, target: Path, results: pd.DataFrame) -> None:
    """The file, with `row_results` in obs and obsm under names that begin with parsimony."""
    anndata, h5py = library("anndata", "AnnData"), library("h5py", "AnnData")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as folder:
        draft = shutil.copyfile(source, Path(folder, target.name))
        with h5py.File(draft, "r+") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cells = anndata.io.read_elem(file["obs"])
            labels = pd.Categorical(results["assignment"])
            cells["parsimony"] = labels.rename_categories(
                np.array(labels.categories, str).astype(object)
            )
            cells["parsimony_uncertainty"] = results["uncertainty"].to_numpy()
            with anndata.settings.override(allow_write_nullable_strings=True):
                anndata.io.write_elem(file, "obs", cells)
            posteriors = results.filter(like="posterior_").to_numpy()
            anndata.io.write_elem(file.require_group("obsm"), "parsimony_posteriors", posteriors)
        draft.replace(target)
