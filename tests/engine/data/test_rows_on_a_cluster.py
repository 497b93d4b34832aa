"""Dask collections give the in-memory answer, on real worker processes."""

import os
import signal
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import parsimony as ps
from helpers import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "n_workers": 2,
    "threads_per_worker": 1,
}
TRUTH = ps.Population.random("VVV", 3, 4, separation=6)


@pytest.fixture(scope="module")
def client():
    with Client(**LOCAL, memory_limit="700MB") as running:
        yield running


def test_frames_and_arrays_give_the_in_memory_answer(client):
    rows, y = TRUTH.sample(30_000)
    X = with_gaps(pd.DataFrame(np.exp(rows / 5), columns=list("abcd")), 0.02).assign(fixed=1.0)
    X.iloc[7] = np.nan
    lazy, weights = dd.from_pandas(X, 3), 1.0 + np.arange(30_000) % 2
    for estimator, data, labels in (
        (
            ps.MixtureClustering(3, n_init=3, noise=True, prior_rows=1, scale=True, powers=0),
            lazy,
            None,
        ),
        (
            ps.DiscriminantAnalysis("PROP", n_groups=2, powers="auto"),
            lazy.to_dask_array(),
            da.from_array(y),
        ),
    ):
        expected, predicted = (
            estimator.fit(X.to_numpy(), y, weights).bic_,
            estimator.predict(X.to_numpy()),
        )
        assert estimator.fit(data, labels, weights).bic_ == pytest.approx(expected, abs=0.01)
        assert isinstance(result := estimator.predict(data), da.Array)
        assert (result.compute() == predicted).mean() > 0.9995
        assert estimator.score_samples(data).compute() @ weights == pytest.approx(
            estimator.log_likelihood_
        )


@pytest.mark.slow
def test_auto_clustering_chooses_on_a_sample_and_fits_every_row(client):
    X, y = TRUTH.sample(20_000)
    lazy, memory = (ps.AutoClustering([2, 3]).fit(data) for data in (da.from_array(X, 10_000), X))
    assert lazy.best_estimator_.counts_.sum() == pytest.approx(20_000, rel=1e-3)
    assert lazy.best_estimator_.bic_ == pytest.approx(memory.best_estimator_.bic_)
    assert ps.agreement(y, lazy.labels_.compute()).ari > 0.97


@pytest.mark.slow
def test_more_data_than_the_workers_memory_with_one_killed_midway(client, tmp_path):
    marker, count, size = tmp_path / "killed", 24, 200_000

    def part(block_id):
        (number, _), log = block_id, tmp_path / str(block_id[0])
        with log.open("a") as file:
            file.write(".")
        if number == 9 and len(log.read_text()) == 3 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        rows = np.random.default_rng(number).random((size, 20))
        rows[::2] += 5
        return rows

    X = da.map_blocks(part, chunks=((size,) * count, (20,)), meta=np.empty((0, 0)))
    assert X.nbytes > 700e6
    fit = ps.MixtureClustering(family="EII", n_init=2).fit(X)
    assert marker.exists()
    np.testing.assert_allclose(fit.counts_, count * size / 2)
    np.testing.assert_allclose(fit.means_, np.repeat([[0.5], [5.5]], 20, axis=1), atol=2e-3)
    np.testing.assert_allclose(fit.sizes_, 1 / 12, rtol=1e-3)


@pytest.mark.slow
def test_the_commands_take_a_folder_of_parquet_files(client, run):
    X, y = TRUTH.sample(8000)
    dd.from_pandas(pd.DataFrame(X, columns=list("abcd")).assign(kind=y), 4).to_parquet(
        "rows", write_index=False
    )
    command = ("discriminate", "rows", "--label", "kind", "--family", "EEE", "--json")
    address = ("--scheduler", client.scheduler.address)
    there, here = run(*command, *address, "--out", "out").records, run(*command).records
    assert [r["bic"] for r in there] == pytest.approx([r["bic"] for r in here])
    run("predict", "out/model.json", "rows", *address, "--out", "out")
    for name in ("assignments", "predictions"):
        assert (
            pd.read_parquet(f"out/{name}.parquet")["assignment"].astype(int).to_numpy() == y
        ).mean() > 0.97


@pytest.mark.slow
def test_a_folder_whose_first_file_is_empty_and_whose_columns_grow(client, run):
    X, y = TRUTH.sample(900)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(kind=y)
    Path("rows").mkdir()
    for number, part in enumerate([frame[:0], frame[:100].drop(columns="d"), frame[100:]]):
        part.to_parquet(f"rows/part.{number}.parquet", index=False)
    command = ("discriminate", "rows", "--label", "kind", "--family", "1-EEE", "--json")
    there = run(*command, "--scheduler", client.scheduler.address, "--out", "out")
    assert there.records[0]["bic"] == pytest.approx(run(*command).records[0]["bic"])
    assert "4 columns" in there.err


@pytest.mark.parametrize("how", ["merge", "shuffle", "set_index"])
def test_labels_stay_with_their_rows_through_a_shuffle(how):
    X, y = TRUTH.sample(360)
    frame, columns = (
        pd.DataFrame(X, columns=list("abcd")).assign(kind=y, key=np.arange(360)),
        list("abcd"),
    )
    expected = ps.DiscriminantAnalysis("EEE").fit(X, y, 1 + y).bic_
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        lazy = dd.from_pandas(frame, 12)
        if how == "merge":
            lazy = lazy.drop(columns="kind").merge(
                lazy[["key", "kind"]].repartition(npartitions=11), on="key"
            )
        else:
            lazy = getattr(lazy, how)("key" if how == "shuffle" else lazy["key"] % 50)
        fit = ps.DiscriminantAnalysis("EEE").fit(lazy[columns], lazy["kind"], 1 + lazy["kind"])
        assert fit.bic_ == pytest.approx(expected)
        assert fit.score(lazy[columns], lazy["kind"]) > 0.95
        with pytest.raises(ValueError, match="persist"):
            fit.fit(lazy[columns], y)
        held = lazy.persist()
        assert (
            fit.fit(held[columns], held["kind"].compute()).score(held[columns], held["kind"]) > 0.95
        )


def test_predictions_have_a_block_for_an_empty_partition():
    X, y = TRUTH.sample(400)
    frame = pd.DataFrame(X, columns=list("abcd"))
    fit, lazy = (
        ps.DiscriminantAnalysis().fit(frame, y),
        dd.from_pandas(frame.assign(at=range(400)), 4),
    )
    with dask.config.set(scheduler="threads"):
        lazy = lazy[(lazy["at"] < 100) | (lazy["at"] >= 200)]
        found = lazy.assign(found=fit.predict(lazy)).compute()
        assert fit.predict_proba(lazy).compute().shape == (300, 3)
    assert (found["found"] == fit.predict(found)).all()
