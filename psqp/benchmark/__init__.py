"""Test problems, and the means to compare methods on them."""

from psqp.benchmark.collection import load, names
from psqp.benchmark.comparison import compare
from psqp.benchmark.example import Example
from psqp.benchmark.records import Comparison, RunRecord

__all__ = ["Comparison", "Example", "RunRecord", "compare", "load", "names"]
