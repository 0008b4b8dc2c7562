"""Globalizations: how far to move, and what to do when the step is bad."""
