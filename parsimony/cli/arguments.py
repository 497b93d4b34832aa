"""From a command's options to an estimator's arguments, and to the place where it runs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import joblib

from parsimony.cli import output
from parsimony.cli.loading import load_square
from parsimony.cli.plugins import load_plugins
from parsimony.cli.values import parse_numbers
from parsimony.contract import CovarianceFamily
from parsimony.contract.criterion import label_of
from parsimony.estimators.arguments import is_auto, kind_of_weights
from parsimony.selection.grid import LEVELS

_CONNECT_SECONDS = 10
_CHOSEN_BY_AUTO = (
    *("groups", "c_shape", "c_volume", "starts", "equal_weights", "prior_rows", "covariance_prior"),
    *("powers", "degrees_of_freedom", "noise", "skew", "resolution", "subspace"),
)


def arguments_from(given: SimpleNamespace) -> dict[str, Any]:
    """The estimator's arguments; also refuses bad options before any work is done."""
    option = vars(given).get
    output.check_folder(given.out, output.OUTPUTS, option("files") or [given.file])
    if not option("lrt") and (
        option("null") or option("alternative") or option("alpha") is not None
    ):
        raise ValueError("--null, --alternative and --alpha belong to --lrt. Give that too.")
    if (
        option("auto")
        and option("lrt")
        and (given.null or given.alternative or "stability" not in vars(given))
    ):
        raise ValueError(
            "With --auto, --lrt tests only K. To test G or a family, leave out --auto."
        )
    if option("weighted_bootstrap") and not option("standard_errors"):
        raise ValueError("--weighted-bootstrap is a way to get --standard-errors. Give that too.")
    kind_of_weights(None, option("weight_kind"))
    is_resampled = option("standard_errors") or option("covariates") or option("outcomes")
    if option("weight_kind") and not (given.weights and is_resampled):
        raise ValueError(
            "--weight-kind says how --standard-errors takes --weights. Give those too."
        )
    merged = parse_numbers("--merge", option("merge"), int)
    if option("auto"):
        clashes = [name for name in _CHOSEN_BY_AUTO if option(name)] + ["criterion"] * (
            given.criterion != "bic"
        )
        if clashes:
            raise ValueError(
                f"--auto chooses the model itself, so leave out --{clashes[0].replace('_', '-')}."
            )
    given.merge, plugins = merged, load_plugins(given.plugin)
    if plugins and not given.family and not option("auto"):
        are_families = all(isinstance(plugin, CovarianceFamily) for plugin in plugins)
        given.family = [*LEVELS * are_families, *map(label_of, plugins)]
    chosen = {
        name: option(name)
        for name in ("c_shape", "c_volume", "equal_weights", "prior_rows", "noise")
    }
    chosen |= {
        "n_init": given.starts,
        "scale": bool({"auto", "files"} & vars(given).keys()) and given.scale,
    }
    chosen = {name: value for name, value in chosen.items() if value}
    if centre := option("covariance_prior"):
        chosen["covariance_prior"] = (
            centre if is_auto(centre) and not Path(centre).exists() else load_square(centre)
        )
    for name in ("powers", "degrees_of_freedom", "skew", "resolution"):
        if option(name):
            chosen[name] = parse_numbers(f"--{name.replace('_', '-')}", option(name), float)
    if option("subspace"):
        chosen["subspace"] = parse_numbers("--subspace", given.subspace, int)
    return chosen | {"random_state": given.seed, "n_jobs": given.jobs}


@contextlib.contextmanager
def scheduled(address: str | None) -> Iterator[None]:
    """Send the work to a Dask scheduler, if one is named."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError('--scheduler needs Dask. Run: pip install "dask[complete]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    with client, joblib.parallel_config("dask", client=client, n_jobs=-1):
        yield
