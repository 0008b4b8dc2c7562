"""For authors of parts: problems with a planted solution, and a contract check for each kind of part.

Each check takes the part, and raises `AssertionError` with the reason if it breaks its contract.
Only the strategies `problems` and `quadratic_programs` need hypothesis.
"""

from psqp.testing.globalization import check_globalization
from psqp.testing.inner import check_inner_solver
from psqp.testing.perturbation import PerturbationReport, check_perturbation
from psqp.testing.planted import PlantedProblem, PlantedQP, planted_problem, planted_qp
from psqp.testing.strategies import problems, quadratic_programs
from psqp.testing.truncation import check_truncation

__all__ = [
    "PerturbationReport",
    "PlantedProblem",
    "PlantedQP",
    "check_globalization",
    "check_inner_solver",
    "check_perturbation",
    "check_truncation",
    "planted_problem",
    "planted_qp",
    "problems",
    "quadratic_programs",
]
