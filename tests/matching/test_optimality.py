"""Both solvers against an integer program that is written straight from the definitions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp
from scipy.spatial.distance import cdist
from scipy.special import expit, logit
from scipy.stats import rankdata

import carinference as car
from carinference.matching import scale, solver

FORMULA = "z ~ a + b + c"


@pytest.fixture(params=["assignment", "flow"])
def either_solver(request, monkeypatch):
    if request.param == "flow":
        # Tiny lists and tiles make small problems take several rounds, as large ones do.
        monkeypatch.setattr(solver, "_LARGEST_MATRIX", 0)
        monkeypatch.setattr(scale, "_CANDIDATES", 1)
        monkeypatch.setattr(scale, "_TILE_ROWS", 3)
        monkeypatch.setattr(scale, "_TILE_COLUMNS", 4)


def random_study(seed, n=24):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=n)
    n_treated = int(n * rng.uniform(0.25, 0.65))
    return pd.DataFrame(
        {
            "z": rankdata(-a + rng.logistic(size=n)) <= n_treated,
            "a": a,
            "b": rng.exponential(size=n),
            "c": rng.integers(3, size=n),
            "score": expit(a + rng.normal(scale=0.3, size=n)),
            "stratum": rng.integers(2, size=n),
            "level": np.digitize(a + rng.normal(size=n), [-0.6, 0.6]),
        }
    )


def pair_costs(data, options):
    """Treated-by-control costs, infinite where a pair is not allowed."""
    z, score = data["z"].to_numpy(), data["score"].to_numpy()
    x = data[["a", "b", "c"]].to_numpy(float)
    distance = options.get("distance", "robust_mahalanobis")
    if distance == "propensity":
        costs = np.abs(score[z, None] - score[~z])
    else:
        covariance = np.cov(x.T)
        if distance == "robust_mahalanobis":
            x = rankdata(x, axis=0)
            covariance = np.corrcoef(x.T) * np.var(np.arange(len(x)), ddof=1)
        costs = cdist(x[z], x[~z], "mahalanobis", VI=np.linalg.inv(covariance)) ** 2
    if "caliper" in options:
        unit = options.get("caliper_scale", "sd")
        score = logit(score) if unit == "logit_sd" else score
        width = options["caliper"] * (1 if unit == "probability" else score.std(ddof=1))
        beyond = np.abs(score[z, None] - score[~z]) - width
        costs[beyond > 0] += options.get("caliper_penalty", np.inf) * beyond[beyond > 0]
    if "exact" in options:
        stratum = data["stratum"].to_numpy()
        costs[stratum[z, None] != stratum[~z]] = np.inf
    return costs


def integer_program(data, costs, options):
    """Optimise the goals one after another. Variables: pairs, matched treated, surpluses."""
    n, m = costs.shape
    level = np.eye(3)[data["level"]].T
    per_treated, per_control = np.kron(np.eye(n), np.ones(m)), np.tile(np.eye(m), n)

    def rows(pairs, treated=0, surplus=0):
        k = len(pairs)
        return np.hstack([pairs, np.zeros((k, n)) + treated, np.zeros((k, 3)) + surplus])

    constraints = [
        LinearConstraint(rows(per_control), 0, 1),
        LinearConstraint(rows(per_treated, -np.eye(n)), 0, np.inf),
        LinearConstraint(rows(per_treated, -options.get("controls", 1) * np.eye(n)), -np.inf, 0),
    ]
    if "fine_balance" in options:
        counts = rows(level[:, ~data["z"]] @ per_control, -level[:, data["z"]], -np.eye(3))
        constraints.append(LinearConstraint(counts, -np.inf, 0))
    allowed = np.isfinite(costs).ravel()
    upper = np.r_[allowed, np.ones(n), np.full(3, n * ("balance_penalty" in options))]

    def least(goal):
        found = milp(
            goal,
            constraints=constraints,
            integrality=1,
            bounds=(0, upper),
            options={"mip_rel_gap": 0},
        )
        return goal @ found.x.round()

    if "exclusion_penalty" not in options:
        for goal in (rows(np.zeros((1, n * m)), -1)[0], rows(-np.ones((1, n * m)))[0]):
            constraints.append(LinearConstraint(goal, -np.inf, least(goal)))
    price = options.get("exclusion_penalty", 0)
    goal = rows([np.where(allowed, costs.ravel(), 0)], -price, options.get("balance_penalty", 0))[0]
    counts = [-int(constraint.ub[0]) for constraint in constraints[-2:]] if not price else None
    return least(goal) + n * price, counts


CALIPERS = [
    {},
    {"caliper": 0.5},
    {"caliper": 0.1, "caliper_scale": "probability"},
    {"caliper": 0.3, "caliper_scale": "logit_sd", "caliper_penalty": 4.0},
]
SHAPES = [
    {},
    {"controls": 2},
    {"controls": 4},
    {"exclusion_penalty": 1.5},
    {"fine_balance": "level"},
    {"fine_balance": "level", "balance_penalty": 0.7},
    {"fine_balance": "level", "exclusion_penalty": 3.0},
    {"fine_balance": "level", "balance_penalty": 0.7, "exclusion_penalty": 2.0},
]
DISTANCES = [{}, {"distance": "mahalanobis"}, {"distance": "propensity"}]
COMBINATIONS = [
    a | b | c | d
    for a, b, c, d in itertools.product(DISTANCES, CALIPERS, [{}, {"exact": "stratum"}], SHAPES)
]


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(("seed", "options"), list(enumerate(COMBINATIONS)), ids=str)
def test_match_is_optimal_and_keeps_every_rule(seed, options):
    data = random_study(seed)
    costs = pair_costs(data, options)
    best, counts = integer_program(data, costs, options)

    design = car.match(FORMULA, data, propensity="score", **options)
    sets = design.sets.fillna(0).to_numpy(int)
    ours, theirs = sets[data["z"]], sets[~data["z"]]
    paired = (ours[:, None] == theirs) & (theirs > 0)

    assert sorted(ours[ours > 0]) == list(range(1, design.n_sets + 1))
    assert set(theirs) - {0} == set(ours) - {0}
    assert paired.sum(axis=1).max() <= options.get("controls", 1)
    assert design.total_distance == pytest.approx(costs[paired].sum(), rel=1e-9)
    assert list(design.excluded) == list(data.index[data["z"] & (sets == 0)])
    surplus = np.bincount(data["level"][sets > 0], np.where(data["z"], -1, 1)[sets > 0]).clip(0)
    if "fine_balance" in options and "balance_penalty" not in options:
        assert not surplus.any()
    if counts:
        assert [design.n_sets, paired.sum()] == counts
    paid = options.get("exclusion_penalty", 0) * len(design.excluded)
    paid += options.get("balance_penalty", 0) * surplus.sum()
    assert design.total_distance + paid == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"caliper": 0.2}, {"distance": "propensity"}], ids=str)
def test_large_match_agrees_with_the_dense_matrix(options):
    data = random_study(5, n=3700)
    assert data["z"].sum() * (~data["z"]).sum() > solver._LARGEST_MATRIX
    costs = np.minimum(pair_costs(data, options), 1e6)
    chosen = costs[linear_sum_assignment(costs)]

    design = car.match(FORMULA, data, propensity="score", progress=False, **options)
    assert design.n_sets == (chosen < 1e6).sum()
    assert design.total_distance == pytest.approx(chosen[chosen < 1e6].sum(), rel=1e-8)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_solvers_agree_on_medium_problems(shape, monkeypatch):
    data = random_study(6, n=500)
    options = {"propensity": "score", "caliper": 0.3, "progress": False} | shape
    by_matrix = car.match(FORMULA, data, **options)
    monkeypatch.setattr(solver, "_LARGEST_MATRIX", 0)
    by_flow = car.match(FORMULA, data, **options)
    assert by_flow.counts().equals(by_matrix.counts())
    assert by_flow.total_distance == pytest.approx(by_matrix.total_distance, rel=1e-8)


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(
    ("huge", "limit"),
    [
        ({"exclusion_penalty": 1e15, "caliper": 0.3}, {"caliper": 0.3}),
        ({"caliper": 2.5, "caliper_penalty": 1e13}, {"caliper": 2.5}),
        (
            {"fine_balance": "level", "balance_penalty": 1e15},
            {"fine_balance": "level", "balance_penalty": 1e3},
        ),
    ],
    ids=str,
)
def test_huge_penalties_do_not_blur_the_distances(huge, limit):
    data = random_study(3, n=80)
    ours, expected = (car.match(FORMULA, data, propensity="score", **x) for x in (huge, limit))
    assert ours.n_sets == expected.n_sets
    assert ours.total_distance == pytest.approx(expected.total_distance, rel=1e-6)
