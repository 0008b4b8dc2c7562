"""Checking a model and explaining a run: derivatives, diagnosis, sensitivity, rates and plots."""

from psqp.analysis.conditions import Condition
from psqp.analysis.derivatives import DerivativeCheck, WrongEntry, check_derivatives
from psqp.analysis.diagnosis import ActiveLimit, Diagnosis, diagnose
from psqp.analysis.plots import plot_errors, plot_path, plot_profiles, plot_residuals
from psqp.analysis.rates import convergence_order
from psqp.analysis.sensitivities import Sensitivity, sensitivity

__all__ = [
    "ActiveLimit",
    "Condition",
    "DerivativeCheck",
    "Diagnosis",
    "Sensitivity",
    "WrongEntry",
    "check_derivatives",
    "convergence_order",
    "diagnose",
    "plot_errors",
    "plot_path",
    "plot_profiles",
    "plot_residuals",
    "sensitivity",
]
