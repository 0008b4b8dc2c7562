"""Inner solvers: how a quadratic subproblem is solved."""
