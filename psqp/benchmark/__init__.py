"""Test problems, and the means to compare methods on them."""

from psqp.benchmark.collection import load, names
from psqp.benchmark.example import Example

__all__ = ["Example", "load", "names"]
