import attrs
import numpy as np
import pytest

import psqp
from psqp.analysis import plot_errors, plot_path, plot_profiles, plot_residuals
from tests.analysis.planted import placed, stated, without

plt = pytest.importorskip("matplotlib.pyplot")

PROBLEM = stated("(x1 - 2)**2 + (x2 - 1)**4", ["x1**2 + x2**2 <= 1"], bounds=(0, None))
START = [0.1, 1.5]


@pytest.fixture(autouse=True)
def _render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("against", ["major", "minor"])
def test_residuals_end_at_the_total_of_iterations(against):
    runs = {"exact": psqp.solve(PROBLEM, START, method=psqp.sqp()), "default": psqp.solve(PROBLEM, START)}
    ax = plt.subplots()[1]
    assert plot_residuals(runs, ax, against=against) is ax
    for name, result in runs.items():
        assert curves(ax)[name][-1].tolist() == [
            getattr(result, f"{against}_iterations"),
            result.history[-1].residual,
        ]


def test_a_run_that_starts_at_its_solution_can_be_drawn():
    result = psqp.solve(stated("x1**2 + x2**2", ["x1 <= 1"]), [0, 0])
    assert plot_residuals(result).lines[0].get_xydata().tolist() == [[0, 0]]
    assert plot_path(PROBLEM, result).get_xlim() == (-0.25, 0.25)
    assert not len(curves(plot_errors([]))["ρ"])


def test_newtons_method_has_no_structural_error():
    drawn = curves(plot_errors(psqp.iterate(PROBLEM, [0.9, 0.4], method=psqp.sqp()), forcing=lambda t: t**2))
    assert "structural error (zero)" in drawn
    np.testing.assert_allclose(drawn["φ(ρ)"][:, 1], drawn["ρ"][:, 1] ** 2)


def test_a_secant_methods_structural_error_needs_no_hessian():
    runs = (psqp.iterate(without(PROBLEM, order), START, method=psqp.quasi_newton_sqp()) for order in (2, 1))
    exact, differenced = (curves(plot_errors(run))["structural error"][:4, 1] for run in runs)
    assert exact.min() > 0
    np.testing.assert_allclose(differenced, exact, rtol=1e-3)


def test_a_path_is_drawn_without_leaving_the_bounds():
    def objective(x):
        assert x.min() >= 0
        return PROBLEM.objective(x)

    result = psqp.solve(PROBLEM, START)
    ax = plot_path(attrs.evolve(PROBLEM, objective=objective), {"run": result}, window=((-1, 2), (-1, 2)))
    np.testing.assert_array_equal(curves(ax)["run"][[0, -1]], [START, result.x])
    circle = ax.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(np.hypot(*circle.T), 1, atol=1e-3)


def test_profiles_hold_their_last_level_to_the_edge():
    drawn = curves(plot_profiles({"a": ([1, 4, np.inf], [0.5, 0.75, 1]), "b": ([], [])}))
    assert drawn["a"].tolist() == [[1, 0], [1, 0.5], [4, 0.75], [4.4, 0.75]]
    assert not drawn["b"][:, 1].any()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda result: plot_residuals(result, against="time"), ValueError, "against"),
        (lambda result: plot_residuals([result]), TypeError, "runs"),
        (lambda result: plot_errors(result), TypeError, "iterate"),
        (lambda result: plot_errors(result.history), ValueError, "iterate"),
        (lambda result: plot_path(PROBLEM, placed([1, 2, 3])), ValueError, "two variables"),
        (lambda result: plot_path(PROBLEM, result, window=(0, 1)), ValueError, "window"),
        (lambda result: plot_profiles({"a": ([1, 2], [1])}), ValueError, "profiles"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(psqp.solve(PROBLEM, START))
