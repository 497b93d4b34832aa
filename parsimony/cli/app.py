"""The commands: their options here, their work in `commands`."""

import atexit
import functools
import gc
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import typer

from parsimony import __version__
from parsimony.cli import options as o
from parsimony.cli.terminal import say, show_cause

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _fitting(
    family: o.Family = None,
    groups: o.Groups = None,
    criterion: o.Criterion = "bic",
    columns: o.Columns = None,
    exclude: o.Exclude = None,
    weights: o.Weights = None,
    scale: o.Scale = None,
    c_shape: o.CShape = None,
    c_volume: o.CVolume = None,
    starts: o.Starts = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    progress: o.Progress = None,
) -> None:
    """The options of the commands that fit models."""


def _one_table(
    top: o.Top = None,
    verbose: o.Verbose = False,
    lrt: o.Lrt = None,
    null: o.Null = None,
    alternative: o.Alternative = None,
    alpha: o.Alpha = None,
) -> None:
    """The options of those that fit one table."""


def _rows(
    auto: o.Auto = False,
    categorical: o.Categorical = None,
    embedding: o.Embedding = None,
    equal_weights: o.EqualWeights = False,
    prior_rows: o.PriorRows = None,
    covariance_prior: o.CovariancePrior = None,
    powers: o.Powers = None,
    degrees_of_freedom: o.DegreesOfFreedom = None,
    standard_errors: o.StandardErrors = None,
    weighted_bootstrap: o.WeightedBootstrap = False,
    weight_kind: o.WeightKind = None,
) -> None:
    """The options of the commands that fit rows."""


def _files(
    plugin: o.Plugin = None,
    json: o.Json = False,
    out: o.Out = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    header: o.Header = None,
    skip_rows: o.SkipRows = 0,
    sheet: o.Sheet = None,
    missing: o.Missing = None,
    detection_limit: o.DetectionLimit = None,
) -> None:
    """The options of the commands that read a table."""


def _command(*shared: Callable[..., None]) -> Callable[[Callable[..., None]], None]:
    """Make a command from a declaration's options and those of `shared`.

    The function of the same name in `commands` does the work, and is imported only then.
    """

    def register(declaration: Callable[..., None]) -> None:
        @functools.wraps(declaration)
        def run(**given: object) -> None:
            from parsimony.cli import commands

            try:
                getattr(commands, declaration.__name__)(SimpleNamespace(**given))
            except BrokenPipeError:
                # The reader has seen enough. Python flushes the stream again as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

        parts = [inspect.signature(function).parameters for function in (declaration, *shared)]
        parameters = [parameter for part in parts for parameter in part.values()]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command()(run)

    return register


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Gaussian mixtures whose components share size, shape or orientation within groups.

    Try: parsimony cluster olive --label label --auto
    """
    if version:
        say(f"parsimony {__version__}")
        raise typer.Exit


@_command(_rows, _fitting, _one_table, _files)
def cluster(
    file: o.File,
    components: o.Components = None,
    label: o.Label = None,
    noise: o.Noise = False,
    skew: o.Skew = None,
    resolution: o.Resolution = None,
    subspace: o.Subspace = None,
    covariates: o.Covariates = None,
    outcomes: o.Outcomes = None,
    time_limit: o.TimeLimit = None,
    stability: o.Stability = None,
    merge: o.Merge = None,
) -> None:
    """Cluster rows, ranking every family, K and G."""


@_command(_rows, _fitting, _one_table, _files)
def discriminate(file: o.File, label: o.ClassLabel, components: o.PerLabel = None) -> None:
    """Fit discriminant analysis, ranking every family and G."""


@_command(_fitting, _one_table, _files)
def covariances(file: o.File, by: o.By = None, size: o.Size = None) -> None:
    """Group covariance matrices, ranking every family and G.

    FILE holds rows of data, with --by, or one matrix a row in columns n, s11, s12, s22 and so on.
    """


@_command(_fitting, _files)
def study(
    files: o.Files, label: o.StudyLabel = None, task: o.Task = None,
    components: o.Components = None,
    cv: o.Cv = None, prior_rows: o.PriorRows = None,
) -> None:  # fmt: skip
    """Rank every family and G on many tables, and say where groups pay."""


@_command(_files)
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model.json from --out.")],
    file: o.File,
    by: o.By = None,
    columns: o.Columns = None,
    embedding: o.Embedding = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Assign new rows or matrices with a saved model, as CSV."""


@_command()
def warm() -> None:
    """Compile the kernels now, on every core, so that no later run waits for them."""


@_command()
def families() -> None:
    """List the registered families and similarity criteria."""


@_command()
def check(
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="A registered name, module:Class or file.py:Class."),
    ],
    deep: Annotated[bool, typer.Option("--deep", help="Try many more examples.")] = False,
) -> None:
    """Hold a family or similarity criterion to the laws."""


def main() -> None:
    """Run the command line; a problem with the input is one message and exit status 1."""
    # Collecting garbage among the numerical libraries' objects takes a fifth of a short run.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="parsimony")
    except (ValueError, OSError, ModuleNotFoundError, MemoryError) as error:
        say(
            f"error: {str(error) or 'There is not enough memory. Use fewer rows or columns.'}",
            sys.stderr,
        )
        show_cause(error)
        raise SystemExit(1) from None
    finally:
        gc.set_threshold(*thresholds)
