"""The best model at each K, with a test of whether each further component is needed."""

import functools

import attrs
import pandas as pd

from parsimony.auto.base import Auto
from parsimony.contract.errors import FitError
from parsimony.engine import Data, Fitted, Specification, fit_grid
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator
from parsimony.prose import findings
from parsimony.selection.bootstrap import bootstrap_test, lead_of_one_more
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.criteria import CriteriaComparison
from parsimony.text import quietly

_SHOWN = (
    *("n_components", "model", "recipe", "log_likelihood", "n_parameters", "aic", "bic"),
    *("penalised_bic", "sabic", "icl", "entropy", "smallest", "status"),
)

# A table of one model goes so many K past the winner's, and fits more while N d^2 sum K is below
# this.
_FURTHER, _MOST_WORK = 3, 30_000_000


def comparison_of(result: Comparison | Auto) -> Comparison:
    """Itself, or that of an Auto estimator."""
    if not isinstance(result, Comparison | Auto):
        raise ValueError("This takes the result of compare, or a fitted Auto estimator.")
    if isinstance(result, CriteriaComparison):
        raise ValueError(
            "Criteria have no ranking to show. Use their `summary`, or one `estimator`."
        )
    return result.choice().comparison if isinstance(result, Auto) else result


def fit_table(
    comparison: Comparison | Auto, model: str | None = None, *, n_bootstrap: int = 0,
    alpha: float | None = None, random_state: object = 0, n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:  # fmt: skip
    """A row for each K of a comparison of clusterings: its best model, or else `model`.

    Args:
        n_bootstrap: If positive, test each K against K - 1, and add `lrt` (twice the gain in
            log-likelihood), `p_value` and `test_note`. Data is drawn from the best model at K - 1,
            and the best at each K is chosen again on every draw, so the test allows for that
            choice. Its statistic is the lead of K in the comparison's criterion.
        alpha: As in `likelihood_ratio_test`.
    """
    comparison = comparison_of(comparison)
    table = comparison.table[comparison.table["status"] != "failed"]
    if model is not None:
        table = table[table["model"] == comparison.table["model"][comparison.row_of(model)]]
    table = table.drop_duplicates("n_components").sort_values("n_components")
    shown = [
        *_SHOWN,
        *["grouped_bic"]
        * (comparison.criterion == "grouped_bic" or bool((table["n_groups"] > 1).any())),
    ]
    result = table[[name for name in shown if name in table]].copy()
    if arguments.whole_number("n_bootstrap", n_bootstrap, 0):
        options = (n_bootstrap, random_state, n_jobs, progress, alpha)
        tests = [_test(comparison, row, model is not None, options) for row in result.index]
        tested = pd.DataFrame(tests, result.index, ["lrt", "p_value", "test_note"])
        result = result.join(tested.astype({"lrt": "Float64", "p_value": "Float64"}))
    return result.reset_index(drop=True)


def across_k(comparison: Comparison) -> list[Entry]:
    """The winner's model and recipe at each K up to a little past its own.

    Fits that the comparison lacks are made now, unless that would take long.
    """
    first = comparison.entries[0]
    asked, found = first.outcome.specification, dict[int, Entry]()
    for entry in comparison.entries:
        own = entry.outcome.specification
        is_alike = own.family_name == asked.family_name and entry.extras == first.extras
        if is_alike and own.n_groups == min(asked.n_groups, own.n_components):
            found.setdefault(own.n_components, entry)
    tried = comparison.table["n_components"]
    wanted = set(tried[tried <= asked.n_components + _FURTHER]) - set(found)
    work = first.data.extent.n_rows * max(len(first.data.names), 2) ** 2 * sum(wanted)
    if wanted and work <= _MOST_WORK and asked.groups is None:
        made = _one_model(first.template, asked, first.data, sorted(wanted))
        found |= {entry.outcome.specification.n_components: entry for entry in made}
    return [found[k] for k in sorted(found) if not isinstance(found[k].outcome.result, FitError)]


def _test(
    comparison: Comparison,
    row: int,
    is_named: bool,
    options: tuple[int, object, int | None, bool | None, float | None],
) -> tuple[float | None, float | None, str]:
    selection, larger = (
        comparison.selection,
        comparison.entries[row] if comparison.entries else None,
    )
    asked = larger and larger.outcome.specification
    if (
        not (selection and larger and asked)
        or asked.task != "clustering"
        or asked.groups is not None
    ):
        raise ValueError("The test of K needs a fresh comparison of clusterings, without `groups`.")
    count, data, criterion = asked.n_components, larger.data, comparison.criterion
    if count == 1:
        return None, None, ""
    fewer = [e for e in comparison.entries if e.outcome.specification.n_components == count - 1]
    if is_named:
        selection, fewer = functools.partial(_one_model, larger.template, asked), []
    sound = [entry for entry in fewer or selection(data, [count - 1]) if entry.sound]
    smaller = max(sound, key=lambda entry: entry.criteria()[criterion], default=None)
    if not (smaller and smaller.sound and larger.sound):
        return None, None, findings.untested(count if smaller else count - 1)
    lead = larger.criteria()[criterion] - smaller.criteria()[criterion]
    measure = functools.partial(lead_of_one_more, selection, criterion, count)
    try:
        with quietly():
            test = bootstrap_test(lead, measure, smaller.sound, data, *options)
    except FitError as error:
        return None, None, str(error)
    gain = 2 * (larger.sound.log_likelihood - smaller.sound.log_likelihood)
    return (
        gain,
        test.p_value,
        " ".join(
            filter(None, [findings.lost_draws(test.n_failed), findings.stopped(test.stopped_at)])
        ),
    )


def _one_model(
    template: Estimator[Fitted], asked: Specification, data: Data, components: list[int]
) -> list[Entry]:
    grid = [
        attrs.evolve(asked, n_components=k, n_groups=min(asked.n_groups, k)) for k in components
    ]
    return [Entry(template, outcome, data) for outcome in fit_grid(grid, data)]
