"""The stronger methods solve what they are meant for. `benchmarks/quality.py` measures them."""

import numpy as np
import pytest

import kovan
from benchmarks.designs import DESIGNS
from tests.support import finish, start


def bbob(number, dimension=5):
    return {"benchmark": f"bbob-f{number}", "dimension": dimension}


@pytest.mark.parametrize(
    ("algorithm", "problem", "budget"),
    [
        ("cma-es", bbob(10), 4000),
        ({"name": "cma-es", "restarts": "ipop"}, bbob(15, 3), 40_000),
        ({"name": "cma-es", "diagonal": True}, bbob(2, 20), 10_000),
        ("cma-es", bbob(5), 600),
        ("l-shade", {"benchmark": "rastrigin", "dimension": 10, "shift": 1}, 60_000),
        ("quasi-newton", {"benchmark": "rosenbrock", "dimension": 10, "shift": 1}, 4000),
        ("line-search", {"benchmark": "schwefel-2.26", "dimension": 20}, 4000),
        *(("auto", bbob(number), 10_000) for number in (2, 4, 6, 7, 9, 13, 21)),
        ("auto", {"benchmark": "rastrigin", "dimension": 1000, "shift": 1}, 400_000),
    ],
)
def test_it_reaches_the_minimum(algorithm, problem, budget):
    assert finish(algorithm, problem, evaluations=budget).best()["error"] < 1e-7


@pytest.mark.parametrize("name", DESIGNS)
def test_auto_solves_the_design_problems(name):
    problem, known = DESIGNS[name]
    best = finish("auto", problem, evaluations=50_000).best()
    assert best["feasible"]
    assert best["value"] == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize(
    "formula",
    ["sum((y - M)^2)", "sqrt(mean((M - y)**2))", "norm(y - M)", "sum((y - M)^2 / x) / 2 + 0"],
)
def test_auto_fits_a_sum_of_squares_by_its_residuals(formula):
    x = np.linspace(1, 9, 30)
    problem = {
        "variables": {name: {"bounds": [0, 50]} for name in "abc"},
        "formula": formula.replace("M", "(a * exp(b / (x + c)))"),
        "data": {"x": x.tolist(), "y": (0.3 * np.exp(20 / (x + 4))).tolist()},
    }
    assert finish("auto", problem, target=1e-9).best()["phase"] == "fit"
    best = finish("auto", problem, evaluations=5000).best()
    assert best["variables"] == pytest.approx({"a": 0.3, "b": 20, "c": 4}, rel=1e-7)


def test_auto_averages_noise_away_rather_than_trusting_gradients():
    noise = np.random.default_rng(1)
    result = kovan.minimize(lambda x: ((x - 1) ** 2).sum() + noise.normal(0, 0.1), [(-5, 5)] * 5)
    assert ((result.x - 1) ** 2).sum() < 0.15


def test_auto_turns_from_descents_to_a_global_search_even_on_a_small_budget():
    problem = {"benchmark": "ackley", "dimension": 10, "shift": 1}
    assert finish("auto", problem, evaluations=2000).best()["value"] < 0.01


def test_auto_crosses_plateaus():
    assert (
        finish(
            "auto", {"benchmark": "step", "dimension": 20, "shift": 2}, evaluations=20_000
        ).best()["value"]
        == 0
    )


@pytest.mark.parametrize("dimension", [2, 30, 1000])
def test_auto_beats_random_search_with_fifty_evaluations(dimension):
    problem = {"benchmark": "sphere", "dimension": dimension, "shift": 4}
    ours, baseline = (
        np.median(
            [finish(name, problem, seed, evaluations=50).best()["value"] for seed in range(7)]
        )
        for name in ("auto", "random-search")
    )
    assert ours < baseline


def test_auto_does_not_look_for_the_optimum_at_the_centre():
    assert (
        finish("auto", {"benchmark": "rastrigin", "dimension": 10}, evaluations=40).best()["value"]
        > 1
    )


def test_cma_es_does_not_get_stuck_between_integers():
    problem = {
        "variables": {
            "n": {"bounds": [-40, 60], "type": "integer", "size": 8},
            "x": {"bounds": [-5, 5], "size": 4},
        },
        "formula": "sum((n - 7)^2) + 1e4 * sum((x - 1)^2)",
    }
    best = finish({"name": "cma-es", "restarts": "fixed"}, problem, evaluations=6000).best()
    assert best["variables"]["n"] == [7] * 8


@pytest.mark.parametrize("rule", ["ipop", "bipop"])
def test_restarts_double_the_population_and_bipop_adds_small_runs(rule):
    run = start(
        {"name": "cma-es", "restarts": rule},
        {"benchmark": "rastrigin", "dimension": 8},
        evaluations=60_000,
    )
    sizes = []
    while not run.stop_reason:
        run.advance(0)
        sizes.append(len(run.loop.algorithm.batch))
    assert {10, 20, 40} <= set(sizes)
    assert (sizes == sorted(sizes)) == (rule == "ipop")
