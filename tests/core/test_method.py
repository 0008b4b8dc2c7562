import io
import itertools
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import pytest

import psqp
from psqp.methods import PRESETS
from psqp.testing import planted_problem
from tests.core.support import INNER_SOLVERS, PERTURBATIONS, TRUNCATIONS, Cubic, assert_solves, name


@pytest.mark.parametrize("inner", INNER_SOLVERS, ids=name)
@pytest.mark.parametrize("perturbation", PERTURBATIONS, ids=repr)
def test_every_compatible_combination_solves_planted_problems(perturbation, inner):
    globalizations = (psqp.LineSearch(), 2.0), (psqp.FullStep(), 0.1)
    for seed, (truncation, (globalization, distance)) in enumerate(
        itertools.product(TRUNCATIONS, globalizations)
    ):
        if isinstance(truncation, psqp.BarrierLevel) and not getattr(inner, "has_barrier", False):
            continue
        method = psqp.Method(perturbation, truncation, inner, globalization)
        assert_solves(planted_problem(seed, 5, 3), method, distance)


@pytest.mark.parametrize(
    "truncation", [psqp.BarrierLevel(), psqp.Exact() | psqp.BarrierLevel() & psqp.Exact()]
)
@pytest.mark.parametrize(
    "inner", [psqp.ActiveSet(), psqp.DAQP(), psqp.ActiveSetGuess(psqp.ActiveSet())], ids=name
)
def test_a_barrier_level_is_refused_without_a_barrier(truncation, inner):
    with pytest.raises(ValueError, match=f"path-following parameter, and {name(inner)} does not"):
        attrs.evolve(psqp.sqp(), truncation=truncation, inner=inner)


@pytest.mark.parametrize("second", [psqp.QuasiNewton(), psqp.LinearlyConstrained()], ids=name)
def test_two_replacements_of_the_hessian_are_refused(second):
    with pytest.raises(ValueError, match="each take the place of L″"):
        attrs.evolve(psqp.sqp(), perturbation=psqp.QuasiNewton() + Cubic() + second)


def test_a_users_part_can_refuse_a_method():
    class Local(psqp.Perturbation):
        def check(self, method):
            if not isinstance(method.globalization, psqp.FullStep):
                raise ValueError("only full steps")

    with pytest.raises(ValueError, match="only full steps"):
        attrs.evolve(psqp.sqp(), perturbation=Cubic() + Local())


@pytest.mark.parametrize("field", ["perturbation", "truncation", "inner", "globalization"])
def test_a_part_of_the_wrong_kind_is_named(field):
    part = getattr(psqp.sqp(), field)
    for wrong in ("newton", type(part)):
        with pytest.raises(TypeError, match=field):
            attrs.evolve(psqp.sqp(), **{field: wrong})


def test_parts_combine_only_with_their_own_kind():
    with pytest.raises(TypeError):
        psqp.Newton() + psqp.Exact()
    with pytest.raises(TypeError):
        psqp.Exact() & psqp.Newton()


def path(method, seed=0):
    planted = planted_problem(seed, 6 + seed, convex=False)
    return [i.x.tolist() for i in psqp.solve(planted.problem, planted.start(), method=method).history]


@pytest.mark.parametrize("preset", [*PRESETS.values(), psqp.algorithm_2_1])
def test_a_method_can_be_reused_pickled_and_shared_between_threads(preset):
    method, fresh = preset(), [path(preset(), seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(path, [method] * 3, range(3))) == fresh
    copy = pickle.loads(pickle.dumps(method))
    assert copy == method == preset() and hash(copy) == hash(method)
    assert path(copy) == fresh[0]


def test_a_method_can_run_within_its_own_run():
    method, planted, inner_paths = psqp.quasi_newton_sqp(), planted_problem(0, 6, convex=False), []
    result = psqp.solve(
        planted.problem,
        planted.start(),
        method=method,
        callback=lambda _: inner_paths.append(path(method, 1)),
    )
    assert [i.x.tolist() for i in result.history] == path(method)
    assert inner_paths[0] == inner_paths[-1] == path(method, 1)


def test_iterate_is_the_loop_of_solve_and_the_history_adds_up():
    planted = planted_problem(0, 6, convex=False)
    iterations = psqp.iterate(planted.problem, planted.start(), method=psqp.truncated_lcl())
    assert [i.x.tolist() for i in iterations] == path(psqp.truncated_lcl())
    result = iterations.result
    assert [i.index for i in result.history] == list(range(result.major_iterations + 1))
    assert sum(i.minor_iterations for i in result.history) == result.minor_iterations
    assert 0 < sum(i.factorizations for i in result.history) <= result.factorizations


def test_the_table_names_the_parts_and_has_a_line_for_each_iterate(capsys):
    example, stream, method = psqp.benchmark.load("hs71"), io.StringIO(), psqp.tsqp()
    psqp.solve(example.problem, example.x0)
    result = psqp.solve(example.problem, example.x0, log=stream)
    assert tuple(capsys.readouterr()) == ("", "")
    heading, table = stream.getvalue().split("\n\n")[:2]
    parts = "Newton()", "DescentTest(theta2=0.1)", "ActiveSetGuess(InteriorPoint())", "LineSearch()"
    assert all(part in heading for part in parts)
    assert heading.startswith(str(method))
    titles, *lines = (line.split() for line in table.splitlines())
    assert titles[:2] == ["major", "objective"]
    assert [int(line[0]) for line in lines] == [i.index for i in result.history]
    assert [float(line[1]) for line in lines] == pytest.approx([i.fun for i in result.history])


def test_a_printed_result_is_short_and_says_what_happened():
    example = psqp.benchmark.load("hs71")
    text = str(psqp.solve(example.problem, example.x0))
    assert text.startswith("SOLVED") and "17.0140" in text and "4.743" in text
    planted = planted_problem(0, 500, sparse=True)
    text = str(psqp.solve(planted.problem, planted.start(), max_iterations=1))
    assert text.startswith("ITERATION_LIMIT") and "max_iterations" in text and "500 entries" in text
    assert len(text) < 1000


def test_the_core_names_no_method_and_imports_no_concrete_part():
    names = (
        r"(?i:\b(lcl|sqcqp|stabilized|quasi.?newton|bfgs))|SR1|InteriorPoint|ActiveSet|LineSearch|DAQP|PIQP"
    )
    imports = r"psqp\.(perturbations|truncation|inner|globalization|methods)\b"
    files = list((Path(psqp.__file__).parent / "core").glob("*.py"))
    assert files
    assert not [file.name for file in files if re.search(f"{names}|{imports}", file.read_text("utf-8"))]
