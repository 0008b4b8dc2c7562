"""Explaining a run: diagnosis, sensitivity, rates and plots."""

from psqp.analysis.conditions import Condition
from psqp.analysis.diagnosis import ActiveLimit, Diagnosis, diagnose
from psqp.analysis.plots import plot_errors, plot_path, plot_profiles, plot_residuals
from psqp.analysis.rates import convergence_order
from psqp.analysis.sensitivities import Sensitivity, sensitivity

__all__ = [
    "ActiveLimit",
    "Condition",
    "Diagnosis",
    "Sensitivity",
    "convergence_order",
    "diagnose",
    "plot_errors",
    "plot_path",
    "plot_profiles",
    "plot_residuals",
    "sensitivity",
]
