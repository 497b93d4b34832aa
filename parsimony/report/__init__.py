"""Plots, and a self-contained HTML report. Every plot takes axes and returns them."""

from parsimony.report.component_plots import plot_density, plot_profiles, plot_uncertainty
from parsimony.report.ellipse_plots import plot_matrices, plot_pairs
from parsimony.report.page import write_report
from parsimony.report.ranking_plot import plot_bic

__all__ = [
    "plot_bic",
    "plot_density",
    "plot_matrices",
    "plot_pairs",
    "plot_profiles",
    "plot_uncertainty",
    "write_report",
]
