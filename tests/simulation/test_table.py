"""Grids of studies, and their tables."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from common import close
from scipy import stats

import jaxgrey as jg
from jaxgrey._simulation.noise import read_noise

TRUTH, T, MODEL = jg.System(0.1, 20.0), np.arange(8.0), jg.IntegralMatching()
OPTIONS = {"level": 80, "horizon": 2, "replications": 400}


def test_every_column_is_that_of_fits_in_memory(x64):
    table = pd.DataFrame(jg.monte_carlo(MODEL, TRUTH, T, noise=0.5, key=1, **OPTIONS).table())
    fit, ahead = jg.fit(MODEL, jg.simulate(TRUTH, T, noise=0.5, key=1, replications=400), t=T), 20 * np.exp([0.8, 0.9])
    noise = read_noise((8,), np.dtype(float), 0.5, None, None, 1).ahead(2)
    later = ahead + np.asarray(jax.vmap(noise.draw)(jnp.arange(400, dtype=jnp.uint32)))[..., 0]
    assert np.std(later - ahead) == pytest.approx(0.5, rel=0.1)
    assert np.abs(np.corrcoef(later.T, fit.x.T)[:2, 2:]).max() < 0.2
    truth, spreads, (lower, upper) = np.r_[0.1, 20, ahead], jg.standard_errors(fit), jg.interval(fit, 2, 80)
    errors = np.c_[fit.params.A, fit.params.eta, fit.forecast(2)] - truth
    within = np.abs(errors[:, :2]) <= stats.t.ppf(0.9, 5) * np.c_[spreads.A, spreads.eta]
    covered, rmse = np.c_[within, (lower <= later) & (later <= upper)].mean(0), np.mean(errors**2, 0) ** 0.5
    expected = {"truth": truth, "bias": errors.mean(0), "std": errors.std(0, ddof=1), "rmse": rmse}
    expected |= {"coverage": 100 * covered, "bias_se": stats.sem(errors), "rmse_se": stats.sem(errors**2) / rmse / 2}
    expected |= {"coverage_se": 100 * np.sqrt(covered * (1 - covered) / 400), "failures": [0] * 4}
    assert list(table) == ["model", "t", "noise", "estimand", *expected]
    assert table.iloc[2, :4].tolist() == ["IntegralMatching", 8, 0.5, "step 1"]
    for name, values in expected.items():
        close(table[name], values)


def test_repeated_studies_scatter_as_their_standard_errors_say():
    studies = [jg.monte_carlo(MODEL, TRUTH, T, noise=0.5, key=key, **OPTIONS) for key in range(200)]
    tables = pd.concat(pd.DataFrame(study.table()) for study in studies).groupby("estimand")
    for name in "bias", "rmse", "coverage":
        np.testing.assert_allclose(tables[name].std(), tables[f"{name}_se"].mean(), rtol=0.15)


def test_a_grid_is_its_cases_and_traces_a_statistic_once(compilations, tmp_path):
    traced, factor = [], [1]

    def statistic(fit):
        traced.append(fit)
        return factor[0] * fit.params.A

    def grid():
        times, noise = {"few": T, "more": np.arange(10.0)}, {1: 0.5, 2: lambda path: path.mean() / 10}
        return jg.monte_carlo({"m": MODEL}, TRUTH, times, noise=noise, key=0, statistic=statistic)

    studies = grid()
    assert len(traced) == 2 and list(studies) == [("m", t, noise) for t in ("few", "more") for noise in (1, 2)]
    alone = jg.monte_carlo(MODEL, TRUTH, T, noise={"own": jg.simulate(TRUTH, T).mean() / 10}, key=0)["own"]
    close(studies["m", "few", 2].table()["rmse"], alone.table()["rmse"])
    compilations.clear()
    assert grid()["m", "more", 1].statistic.mean == studies["m", "more", 1].mean.A and compilations == []
    factor[0] = 2
    close(grid()["m", "few", 1].statistic.mean, 2 * studies["m", "few", 1].mean.A)
    jg.save(tmp_path / "grid", studies)
    for copy in jg.load(tmp_path / "grid"), pickle.loads(pickle.dumps(studies)), jax.tree.map(lambda a: a, studies):
        assert pd.DataFrame(copy.table()).equals(pd.DataFrame(studies.table()))
    close(studies.plot("eta")[1].lines[0].get_ydata(), [studies["m", "few", k].table()["rmse"][1] for k in (1, 2)])


class Slope(jg.core.Family):
    outputs: None = None

    def design(self, series):
        return jg.core.Regression([jnp.diff(series.t)], [jnp.diff(series.x[:, 0])], ["1"])

    def respond(self, theta, series, future):
        return series.x[:1] + theta[0, 0] * ((future or series).t - series.t[0])[:, None]

    def params(self, theta, series):
        return {"slope": theta[0, 0]}


def test_a_family_with_a_dict_of_parameters_has_a_bias():
    study = jg.monte_carlo(Slope(), jg.fit(Slope(), 1 + 2 * T), noise=0.5, key=0)
    close(study.bias["slope"], study.mean["slope"] - 2)
    assert [study.table()[name][0] for name in ("estimand", "truth")] == ["slope", 2]
