"""Structural perturbations: which subproblem (4.19) a method poses."""
