"""Explaining a run: diagnosis, sensitivity, rates and plots."""

from psqp.analysis.plots import plot_profiles
from psqp.analysis.rates import convergence_order

__all__ = ["convergence_order", "plot_profiles"]
