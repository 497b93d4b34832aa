"""Tables, plots and a self-contained HTML report. Every plot takes axes and returns them."""

from parsimony.analysis.findings import methods_paragraph
from parsimony.analysis.fit_table import fit_table
from parsimony.analysis.tables import (
    cut_points,
    label_table,
    own_parameters,
    posterior_table,
    profile_table,
)
from parsimony.report.component_plots import (
    plot_categories,
    plot_density,
    plot_profiles,
    plot_uncertainty,
)
from parsimony.report.ellipse_plots import plot_pairs, plot_separating_axes
from parsimony.report.matrix_plot import plot_matrices
from parsimony.report.page import write_report
from parsimony.report.ranking_plot import plot_bic, plot_bic_curves, plot_entropy
from parsimony.report.study_plots import (
    plot_evidence,
    plot_gains,
    plot_ranks,
    plot_selection,
    plot_study,
)

__all__ = [
    "cut_points",
    "fit_table",
    "label_table",
    "methods_paragraph",
    "own_parameters",
    "plot_bic",
    "plot_bic_curves",
    "plot_categories",
    "plot_density",
    "plot_entropy",
    "plot_evidence",
    "plot_gains",
    "plot_matrices",
    "plot_pairs",
    "plot_profiles",
    "plot_ranks",
    "plot_selection",
    "plot_separating_axes",
    "plot_study",
    "plot_uncertainty",
    "posterior_table",
    "profile_table",
    "write_report",
]
