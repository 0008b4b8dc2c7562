"""Perturbed SQP methods for nonlinear programming."""
