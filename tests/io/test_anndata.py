from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import parsimony as ps

pytestmark = pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
SMALL = ("--components", 3, "--family", "EEE", "--groups", 1)


@pytest.fixture
def cells(run):
    X, labels = ps.Population.random("EEE", 3, 5, separation=9).sample(120)
    notes = pd.DataFrame(
        {"type": pd.Categorical.from_codes(labels, ["B", "T", "NK"]), "depth": X[:, 0]}
    )
    counts = sparse.random(120, 1500, 0.01, "csr", random_state=0)
    data = anndata.AnnData(counts, notes, obsm={"X_pca": X.astype("float32"), "X_umap": X[:, :2]})
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad("cells.h5ad")
    return data


def test_the_embedding_is_clustered_and_the_results_go_to_a_copy(run, cells):
    before = Path("cells.h5ad").read_bytes()
    ran = run("cluster", "cells.h5ad", *SMALL, "--label", "type", "--out", "out")
    assert "120 rows in 5 columns" in ran.out
    assert "0 of 120 rows misassigned" in ran.out
    fit = ps.MixtureClustering(3, family="EEE").fit(cells.obsm["X_pca"])
    run("predict", "out/model.json", "cells.h5ad", "--out", "out")
    for name in ("assignments", "predictions"):
        copy = anndata.read_h5ad(f"out/{name}.h5ad")
        assert copy.obs["parsimony"].astype(int).tolist() == fit.labels_.tolist()
        np.testing.assert_allclose(
            copy.obsm["parsimony_posteriors"], fit.predict_proba(cells.obsm["X_pca"]), atol=1e-6
        )
        assert (copy.X != cells.X).nnz == 0
        assert copy.obs["type"].tolist() == cells.obs["type"].tolist()
    assert Path("cells.h5ad").read_bytes() == before


def test_the_option_picks_the_matrix_and_errors_say_what_there_is(run, cells):
    assert "in 2 columns" in run("cluster", "cells.h5ad", *SMALL, "--embedding", "X_umap").out
    assert (
        "'X_pca', 'X_umap' and 'X'"
        in run("cluster", "cells.h5ad", "--embedding", "pca", status=1).err
    )
    assert "1,500 columns" in run("cluster", "cells.h5ad", "--embedding", "X", status=1).err
    assert "Leave it out" in run("cluster", "iris", "--embedding", "X", status=1).err
    Path("cut.h5ad").write_bytes(Path("cells.h5ad").read_bytes()[:3000])
    assert "damaged" in run("cluster", "cut.h5ad", status=1).err
