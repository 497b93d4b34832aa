"""The commands' options. Nothing heavy is imported here, so that --help is quick."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

File = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="A table in CSV, xlsx, Parquet, SPSS, Stata, SAS, R or AnnData format; a folder of "
        "Parquet files; - for standard input; or a bundled set: iris, crabs, olive.",
    ),
]
Family = Annotated[
    list[str] | None,
    Option(
        "--family",
        metavar="NAMES",
        help="Such as CPC,PROP or 2-VEE or FA-CUU(q=2), or all. Default: the 14 levels.",
    ),
]
Groups = Annotated[
    str | None,
    Option(
        "--groups",
        metavar="RANGE",
        help="Such as 2 or 1-3; for matrices also auto. Default: every G.",
    ),
]
Components = Annotated[
    str | None,
    Option(
        "--components",
        metavar="RANGE",
        help="Numbers of components. Default: 1-9, or with --auto as many as pay.",
    ),
]
Label = Annotated[
    list[str] | None,
    Option(
        "--label",
        metavar="COLUMN",
        help="Known labels, kept out of the fit to report agreement. Repeat to join columns.",
    ),
]
ClassLabel = Annotated[
    list[str],
    Option(
        "--label",
        metavar="COLUMN",
        help="The labels; an empty cell is unknown. Repeat to join columns.",
    ),
]
By = Annotated[
    list[str] | None,
    Option(
        "--by",
        metavar="COLUMN",
        help="Compute one matrix for each value of this column. Repeat to join columns.",
    ),
]
Size = Annotated[
    float | None,
    Option(
        "--size", min=1, help="The number of rows behind every matrix, if the file does not say."
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--columns", metavar="NAMES", help="Use just these columns: names, or positions from 1."
    ),
]
Exclude = Annotated[
    list[str] | None, Option("--exclude", metavar="NAMES", help="Leave these columns out.")
]
Weights = Annotated[
    str | None,
    Option("--weights", metavar="COLUMN", help="Row weights; a whole number means repeated rows."),
]
Scale = Annotated[
    bool | None,
    Option("--scale/--no-scale", help="Standardise the columns first. --auto usually does."),
]
EqualWeights = Annotated[bool, Option("--equal-weights", help="Hold the mixing proportions equal.")]
Criterion = Annotated[
    str, Option("--criterion", metavar="NAME", help="Rank by bic, grouped_bic, icl, aic or sabic.")
]
CShape = Annotated[
    float | None,
    Option(
        "--c-shape",
        min=1,
        help="Bound on each component's eigenvalue ratio; inf for none. Default: automatic.",
    ),
]
CVolume = Annotated[
    float | None,
    Option(
        "--c-volume", min=1, help="Bound on the ratio of sizes; inf for none. Default: automatic."
    ),
]
Starts = Annotated[int | None, Option("--starts", min=1, help="Number of starts. Default: 12.")]
Seed = Annotated[int, Option("--seed", min=0, help="Seed of the starts.")]
Jobs = Annotated[int | None, Option("--jobs", help="Worker processes; -1 for every core.")]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Fit on the Dask cluster with this scheduler."),
]
Top = Annotated[
    int | None,
    Option(
        "--top",
        min=0,
        help="Rows of the ranking to print; 0 for all. Default: 15, or none with --auto.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the whole table as a JSON list of records.")]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Write the results to this folder.")
]
Separator = Annotated[
    str | None,
    Option("--separator", metavar="CHAR", help="One character, tab or space. Default: detected."),
]
Decimal = Annotated[
    str | None,
    Option("--decimal", metavar="MARK", help="The decimal mark, . or , Default: detected."),
]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="Such as cp1250. Default: detected.")
]
Header = Annotated[
    bool | None,
    Option("--header/--no-header", help="Whether the first row has names. Default: detected."),
]
SkipRows = Annotated[int, Option("--skip-rows", min=0, help="Lines to pass over at the top.")]
Sheet = Annotated[
    str | None,
    Option(
        "--sheet", metavar="NAME", help="The workbook's sheet. Default: the fullest visible one."
    ),
]
Missing = Annotated[
    list[str] | None,
    Option("--missing", metavar="CODE", help="A further code for a missing value, such as -99."),
]
DetectionLimit = Annotated[
    str | None,
    Option(
        "--detection-limit",
        metavar="RULE",
        help="What stands for a reading such as <0.01: half, sqrt2, limit or zero.",
    ),
]
Auto = Annotated[
    bool, Option("--auto", help="Recommended: choose the model, transform and tails automatically.")
]
PerLabel = Annotated[
    str | None,
    Option("--components", metavar="N", help="Components for each label: 2, auto, or a=2,b=3."),
]
PriorRows = Annotated[
    float | None,
    Option("--prior-rows", min=0, help="The weight, in rows, of a prior on each covariance."),
]
CovariancePrior = Annotated[
    str | None,
    Option(
        "--covariance-prior", metavar="FILE", help="The prior's centre, as a square table; or auto."
    ),
]
Powers = Annotated[
    str | None,
    Option("--powers", metavar="POWERS", help="Box-Cox powers: auto, 0,1,0.5 or mass=0,age=0.5."),
]
DegreesOfFreedom = Annotated[
    str | None,
    Option("--degrees-of-freedom", metavar="NU", help="Student t components: a number, or auto."),
]
Noise = Annotated[bool, Option("--noise", help="Add a component for outliers, labelled -1.")]
StandardErrors = Annotated[
    int | None,
    Option("--standard-errors", min=2, metavar="N", help="Bootstrap the winner with N resamples."),
]
WeightedBootstrap = Annotated[
    bool, Option("--weighted-bootstrap", help="Reweight the rows instead of redrawing them.")
]
WeightKind = Annotated[
    str | None,
    Option(
        "--weight-kind", metavar="KIND", help="frequency or sampling. Default: frequency if whole."
    ),
]
Skew = Annotated[
    str | None,
    Option("--skew", metavar="auto", help="Straighten skewed columns by a shifted logarithm."),
]
Resolution = Annotated[
    str | None,
    Option("--resolution", metavar="STEPS", help="Steps of rounding: auto, 1 or mass=0.1,age=1."),
]
TimeLimit = Annotated[
    float | None,
    Option("--time-limit", metavar="SECONDS", help="With --auto, stop then with the best so far."),
]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="Show progress bars. Default: on a terminal."),
]
Stability = Annotated[
    int | None,
    Option(
        "--stability",
        min=0,
        metavar="N",
        help="Refit to N resamples. With --auto, up to 50 by default.",
    ),
]
Lrt = Annotated[
    int | None,
    Option("--lrt", min=1, metavar="N", help="Test K, G or --null with N bootstrap draws."),
]
Merge = Annotated[
    str | None,
    Option("--merge", metavar="N", help="Merge the winner's components into N clusters, or auto."),
]
Plugin = Annotated[
    list[str] | None,
    Option("--plugin", metavar="SOURCE", help="Load a family from module:Class or file.py:Class."),
]
Null = Annotated[
    str | None,
    Option("--null", metavar="MODEL", help="With --lrt, test this model, such as EEE or 2-PROP."),
]
Alternative = Annotated[
    str | None,
    Option(
        "--alternative", metavar="MODEL", help="What --null is tested against. Default: the winner."
    ),
]
Alpha = Annotated[
    float | None,
    Option(
        "--alpha", metavar="LEVEL", help="Stop --lrt once its outcome at this level is certain."
    ),
]
Files = Annotated[list[str], Argument(metavar="FILE...", help="Tables, as for the other commands.")]
Task = Annotated[
    str | None,
    Option(
        "--task",
        metavar="NAME",
        help="cluster, discriminate or covariances. Default: discriminate with --label.",
    ),
]
StudyLabel = Annotated[
    list[str] | None,
    Option("--label", metavar="COLUMN", help="The labels of every table. Repeat to join columns."),
]
Cv = Annotated[
    int | None, Option("--cv", min=2, metavar="FOLDS", help="Cross-validate each model's error.")
]
Categorical = Annotated[
    list[str] | None,
    Option(
        "--categorical",
        metavar="NAMES",
        help="Take these columns as categories; or auto, for text and columns of two values.",
    ),
]
Covariates = Annotated[
    list[str] | None,
    Option(
        "--covariates",
        metavar="NAMES",
        help="Keep these out of the fit, and relate membership to them.",
    ),
]
Outcomes = Annotated[
    list[str] | None,
    Option(
        "--outcomes",
        metavar="NAMES",
        help="Keep these out of the fit, and compare the clusters on them.",
    ),
]
Embedding = Annotated[
    str | None,
    Option(
        "--embedding", metavar="KEY", help="The matrix of an .h5ad file. Default: X_pca, or else X."
    ),
]
Subspace = Annotated[
    str | None,
    Option("--subspace", metavar="N", help="Cluster on N principal components, or auto."),
]
Verbose = Annotated[bool, Option("--verbose", help="Also print the ranking, the tables and a key.")]
