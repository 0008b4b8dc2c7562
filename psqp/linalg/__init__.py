"""Factorizations of KKT matrices, dense and sparse."""
