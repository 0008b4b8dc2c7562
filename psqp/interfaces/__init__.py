"""Ways in from other tools: SciPy, JAX, CasADi, and many starts at once."""
