"""How often the paper's groups pay on real data: discriminant analysis on the labelled sets."""

from pathlib import Path

import parsimony as ps
from common import begin, show
from parsimony import report
from yardstick import MCLUST, Split, parser_for, paths_in

# With fewer labels there is no grouped model, and with more, five folds take hours.
_LABELS = range(3, 8)

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/groups"))
    given = parser.parse_args()
    paths = paths_in(
        given.folder, given.quick, [n for n in MCLUST.index if not n.startswith("sim_")]
    )
    sets = {name: Split.read(path).for_errors() for name, path in paths.items()}
    begin()
    study = ps.compare_across(
        ps.DiscriminantAnalysis(),
        {name: data for name, data in sets.items() if len(set(data[1])) in _LABELS},
        cv=5, folder=given.out / "sets", n_jobs=given.jobs,
    )  # fmt: skip
    show("The best grouped model against the best classical one", study.gains.to_dict("records"))
    print("", *study.conclusions(), sep="\n")
    report.write_report(study, given.out / "report.html")
