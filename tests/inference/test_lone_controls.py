"""Sets with one control, against R and against listing every vector of treatments.

Nothing here flips a set: a treatment vector has a probability in proportion to its treated
units' odds, and the statistic is their total score.
"""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import norm, rankdata

import carinference as car

SHAPES = [(1, 1), (2, 1), (1, 2), (3, 1), (1, 3), (2, 1), (1, 1)]  # treated units, controls


def make_sets(shapes=SHAPES, seed=0):
    rng = np.random.default_rng(seed)
    rows = [(k, z) for k, (m, c) in enumerate(shapes) for z in [1] * m + [0] * c]
    data = pd.DataFrame(rows, columns=["set", "treated"]).sample(frac=1, random_state=seed)
    x = rng.normal(size=len(data))
    y = x + 2 * data.treated + rng.normal(size=len(data))
    return data.assign(x=x, y=y, score=expit(0.7 * x)).reset_index(drop=True)


def members(data):
    return list(data.groupby("set").indices.values())


def treatments(data):
    """Every vector of treatments that keeps each set's number of treated units."""
    choices = [combinations(rows, data.treated[rows].sum()) for rows in members(data)]
    chosen = np.array([sum(choice, ()) for choice in product(*choices)])
    return np.eye(len(data))[chosen].sum(axis=1)


def distribution(z, score):
    weights = np.exp(z @ np.log(score / (1 - score)))
    return weights / weights.sum()


def cubes(y):
    return y**3


def statistic_of(z, data, y, statistic):
    """The statistic for each row of `z`."""
    sets, counts = members(data), data.groupby("set").treated.sum()
    if statistic == "mean":
        differences = [
            z[..., rows] @ y[rows] / m - (1 - z[..., rows]) @ y[rows] / (len(rows) - m)
            for rows, m in zip(sets, counts, strict=True)
        ]
        return np.average(differences, axis=0, weights=counts)
    if statistic == "huber":
        scale = np.median([abs(y[i] - y[j]) for rows in sets for i, j in combinations(rows, 2)])
        return sum(
            z[..., i] * (1 - z[..., j]) * np.clip((y[i] - y[j]) / scale, -3, 3) / len(rows)
            for rows in sets
            for i, j in product(rows, rows)
        )
    aligned = y - pd.Series(y).groupby(data.set).transform("mean")
    return z @ (cubes(y) if callable(statistic) else rankdata(aligned.round(9)))


def null_distribution(data, statistic="mean", effect=0, adjust=None):
    y, z = (data.y - effect * data.treated).to_numpy(), treatments(data)
    if adjust:
        y = y - np.polyval(np.polyfit(data.x, y, 1), data.x.to_numpy())
    observed = statistic_of(data.treated.to_numpy(), data, y, statistic)
    return observed, statistic_of(z, data, y, statistic), distribution(z, data.score)


def deviate(observed, totals, masses):
    mean = masses @ totals
    return (observed - mean) / np.sqrt(masses @ (totals - mean) ** 2)


@pytest.mark.parametrize("statistic", ["mean", "huber", "aligned_rank", cubes])
@pytest.mark.parametrize("adjust", [None, ["x"]])
@pytest.mark.parametrize(("effect", "decimals"), [(0, 0), (1.3, 0), (1.3, 12)])
def test_pvalues_and_moments(as_design, statistic, adjust, effect, decimals):
    data = make_sets().round({"y": decimals})
    observed, totals, masses = null_distribution(data, statistic, effect, adjust)
    design, options = as_design(data), {"statistic": statistic, "adjust": adjust, "effect": effect}
    for alternative, side in {"greater": 1, "less": -1}.items():
        found = car.randomization_test(design, "y", alternative=alternative, **options)
        assert found.pvalue == pytest.approx(masses[side * (totals - observed) > -1e-9].sum())
    assert (found.statistic, found.null_mean) == pytest.approx((observed, masses @ totals))
    assert found.deviate == pytest.approx(deviate(observed, totals, masses))


@pytest.mark.parametrize(
    ("method", "accuracy"),
    [("monte_carlo", 0.005), ("saddlepoint", 0.01), ("convolution", 1e-3), ("conservative", 1e-3)],
)
def test_every_method(as_design, method, accuracy):
    data = make_sets([*SHAPES, (2, 1), (1, 1)])
    observed, totals, masses = null_distribution(data, effect=1.3)
    options = {"effect": 1.3, "alternative": "greater", "n_resamples": 100_000, "rng": 1}
    found = car.randomization_test(as_design(data), "y", method=method, **options)
    assert found.pvalue == pytest.approx(masses[totals > observed - 1e-9].sum(), abs=accuracy)


@pytest.mark.parametrize("adjust", [None, ["x"]])
def test_intervals(as_design, adjust):
    data = make_sets()
    design, options = as_design(data), {"adjust": adjust, "confidence_level": 0.8}
    found = car.estimate_effect(design, "y", **options)
    deviates = [
        deviate(*null_distribution(data, "mean", effect, adjust))
        for effect in (found.low, found.estimate, found.high)
    ]
    assert deviates == pytest.approx(norm.ppf([0.9, 0.5, 0.1]), abs=1e-9)

    observed, totals, masses = null_distribution(data, adjust=adjust)
    shifted = car.estimate_effect(design, "y", interval="shift", **options)
    excess = observed - masses @ totals
    width = norm.ppf(0.9) * excess / deviate(observed, totals, masses)
    assert (shifted.estimate, shifted.high) == pytest.approx((excess, excess + width))

    for statistic in ("mean", "huber", "aligned_rank"):
        low = car.estimate_effect(design, "y", statistic=statistic, method="exact", **options).low
        outside, inside = (
            masses[totals > observed - 1e-9].sum()
            for step in (-1e-6, 1e-6)
            for observed, totals, masses in [null_distribution(data, statistic, low + step, adjust)]
        )
        assert outside <= 0.1 < inside


@pytest.mark.parametrize("statistic", ["mean", "aligned_rank"])
@pytest.mark.parametrize(("alternative", "side"), [("greater", 1), ("less", -1)])
@pytest.mark.parametrize("seed", range(3))
def test_bounds_against_every_confounder(as_design, statistic, alternative, side, seed):
    data = make_sets([(3, 1), (1, 2), (2, 1), (1, 1)], seed).round({"y": seed})
    observed, totals, masses = null_distribution(data, statistic, effect=2)
    tilted = masses * 2.5 ** (np.array(list(product((0, 1), repeat=12))) @ treatments(data).T)
    tilted /= tilted.sum(axis=1, keepdims=True)
    tails = tilted[:, side * (totals - observed) > -1e-9].sum(axis=1)
    options = {"statistic": statistic, "alternative": alternative, "effect": 2, "method": "exact"}
    separable, linear, exact, envelope = (
        car.sensitivity(as_design(data), "y", 2.5, bound=bound, **options)
        for bound in ("separable", "linear", "exact", "envelope")
    )
    assert exact.pvalue == pytest.approx(tails.max())
    assert envelope.pvalue >= tails.max() - 1e-12
    assert np.isclose(tails, linear.pvalue).any()
    means = side * tilted @ totals
    assert np.isclose(tails[means > means.max() - 1e-9], separable.pvalue).any()


def test_fitted_variance(as_design):
    """The gradient of the null mean by differences, and the sandwich from statsmodels."""
    data = make_sets()
    model = car.fit_propensity("treated ~ x", data)
    found = car.randomization_test(as_design(data, model), "y", variance="fitted")

    x, z, totals = sm.add_constant(data.x), treatments(data), null_distribution(data)[1]
    fit = sm.Logit(data.treated, x).fit(disp=False)
    masses, *moved = (
        distribution(z, expit(x @ fit.params + step * data.x)) for step in (0, 1e-5, -1e-5)
    )
    gradient = np.array([0, (moved[0] - moved[1]) @ totals / 2e-5])
    inverse = fit.cov_params().to_numpy()
    by_set = pd.DataFrame(fit.model.score_obs(fit.params)).groupby(data.set).sum().to_numpy()
    weights = inverse @ by_set.T @ by_set @ inverse - 2 * inverse
    plugin = masses @ (totals - masses @ totals) ** 2
    assert found.null_variance == pytest.approx(plugin + gradient @ weights @ gradient)


def test_wrong_scores(as_design):
    data = make_sets()
    design, z, truth = as_design(data), treatments(data), expit(1.5 * data.x)
    true, (_, totals, assumed) = distribution(z, truth), null_distribution(data)
    assert car.total_variation(design, truth) == pytest.approx(np.abs(true - assumed).sum() / 2)

    pvalues = (totals >= totals[:, None]) @ assumed
    found = car.check_size(design, "y", truth, alternative="greater", rng=1)
    assert found.size == pytest.approx(true[pvalues <= 0.05].sum(), abs=0.01)

    x = np.random.default_rng(1).normal(size=60)
    pilot = pd.DataFrame({"x": x, "treated": np.random.default_rng(2).random(60) < expit(x)})
    fitted = distribution(z, car.fit_propensity("treated ~ x", pilot).predict(data))
    table = car.pilot_distances(design, truth, "treated ~ x", lambda *_: pilot, [60], rng=1)
    assert table.distance[60] == pytest.approx(np.abs(true - fitted).sum() / 2, abs=0.01)
    assert table.pinsker[60] == pytest.approx(np.sqrt(true @ np.log(true / fitted) / 2))


def test_plots(as_design):
    data = make_sets()
    design, options = as_design(data), {"statistic": "aligned_rank"}
    observed, totals, masses = null_distribution(data, **options)
    ax = car.plot_null_distributions(design, "y", ax=Figure().subplots(), **options)
    heights, edges, _ = ax.patches[1].get_data()
    drawn_mean = (heights * np.diff(edges)) @ (edges[1:] + edges[:-1]) / 2
    assert drawn_mean == pytest.approx(masses @ totals, abs=0.5)
    assert ax.lines[0].get_xdata()[0] == observed

    ax = car.plot_sensitivity(design, "y", [1, 2], ax=Figure().subplots(), **options)
    (curve,) = (line for line in ax.lines if line.get_label().startswith("adaptive"))
    assert curve.get_ydata()[0] == pytest.approx(2 * norm.sf(deviate(observed, totals, masses)))


@pytest.fixture(scope="module")
def full_design(as_design):
    return as_design(pd.read_csv(Path(__file__).parents[1] / "reference" / "full_sets.csv"))


@pytest.mark.parametrize(
    ("gamma", "expected"), [(1, 5.770420745), (1.5, 4.679067525), (3, 3.053923047)]
)
def test_senfm_deviates(full_design, gamma, expected):
    """From R's sensitivityfull 1.5.6."""
    options = {"assignment": "uniform", "alternative": "greater", "bound": "separable"}
    found = car.sensitivity(full_design, "outcome", gamma, statistic="huber", **options)
    assert found.deviate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("assignment", "expected"), [("adaptive", 3.55012617), ("uniform", 4.81475114)]
)
def test_a_separate_implementation(full_design, assignment, expected):
    found = car.randomization_test(full_design, "outcome", assignment=assignment)
    assert (found.statistic, found.deviate) == pytest.approx((1.44528646, expected))
