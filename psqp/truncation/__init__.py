"""Truncation policies: which candidate is good enough."""
