"""A series' result does not depend on its batch, its padding or its units. Where rounding decides it, it fails."""

from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest
from common import close
from hypothesis import given, settings, strategies as st
from presets import FAMILIES, HORIZON, PRESETS, data

import jaxgrey as jg
from jaxgrey._runtime import lengths

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")

WRAPPERS = ("rolling", "corrected", "best", "seasonal", "grey_markov", "smgm11", "dggm11", "discrete_verhulst")
MODELS = FAMILIES | {name: PRESETS[name] for name in (*WRAPPERS, "krngm")}
MODELS |= {
    "shifted": jg.Shifted(jg.Grey()),
    "bounded": jg.Bounded(jg.Grey(), 0),
    "combination": jg.Combination([jg.Grey(), jg.Auto()]),
    "drivers": jg.WithDrivers(jg.Grey()),
    "trajectory": jg.Trajectory(jg.IntegralMatching()),
    "refined": jg.Refined(jg.Grey(), "background"),
}
# A kernel's width is padded below 2,048 series, or 512 costly ones. Its blocks change at 64, 256 and 16,384.
SIZES = (1, 64, 65, 256, 257, 511, 512, 2047, 2048, 16_384, 16_385)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), exponent=st.floats(-20, 20), padding=st.tuples(*[st.integers(0, 2)] * 2))
def test_alone_padded_in_a_batch_of_any_size_and_in_other_units(name, seed, exponent, padding):
    model, rng = MODELS[name], np.random.default_rng(seed)
    (x,), drivers = data(model, 1)
    x, drivers = x * rng.normal(1, 0.002 if model.outputs else 0.03, x.shape), {k: v[0] for k, v in drivers.items()}
    expected, tolerance = jg.forecast(model, x[None], HORIZON, **drivers)[0], 1e-5 if model.traits.costly else 1e-8

    def pad(rows):
        return np.pad(rows, [padding] + [(0, 0)] * (rows.ndim - 1), constant_values=np.nan)

    padded = drivers | ({"exog": pad(drivers["exog"])} if drivers else {})
    close(jg.forecast(model, pad(x)[None], HORIZON, **padded)[0], expected, tolerance)
    for size in SIZES if not model.traits.costly else SIZES[:-4]:
        close(jg.forecast(model, np.repeat(x[None], size, 0), HORIZON, **drivers)[-1], expected, tolerance)
    padding = padding[0], 65  # a longer array has its padding cut off
    padded = drivers | ({"exog": pad(drivers["exog"])} if drivers else {})
    close(jg.forecast(model, pad(x)[None], HORIZON, **padded)[0], expected, tolerance)
    with mock.patch.object(lengths, "BULK_VALUES", 2048 * len(x) // 4):  # long series are not padded, however few
        close(jg.forecast(model, np.repeat(x[None], 600, 0), HORIZON, **drivers)[-1], expected, tolerance)
    unit = 1 if name == "kgm1n" else 10**exponent  # the published KGM penalises A, and so has units
    close(jg.forecast(model, unit * x[None], HORIZON, **drivers)[0] / unit, expected, tolerance)


def test_the_test_for_a_season_reads_no_padding():
    x = [103.1, 117, 122.8, 143.3, 165.3, 199.4, 225.8, 265.9, 312.8, 365.6, 408.3, 466.1, 525.3, 589.9]
    for copies in (1, 2047, 2048):  # the last has exactly 14 rows, and the others are padded
        assert jg.forecast(jg.Seasonal(jg.Auto(), 4), np.tile(x, (copies, 1)), 5)[-1, -1].round(2) == 870.58


@pytest.mark.parametrize(
    "model, x",
    [
        (jg.models.imde(2), [10] * 13 + [11]),
        (jg.Grey(), [0] * 15 + [1]),
        (PRESETS["equation"], [10] * 13 + [11]),
    ],
    ids=["imde2", "gm11", "equation"],
)
def test_rounding_error_is_no_forecast(model, x):
    with pytest.warns(jg.FitWarning, match="3 DIVERGED .the solution magnifies rounding error"):
        assert np.isnan(jg.forecast(model, np.outer([1, 0.1, 1000], x), 5)).all()


@pytest.mark.parametrize("horizon", [8, 12, 30])
def test_float32_is_right_or_fails_where_a_rolling_forecast_feeds_on_its_own_error(horizon):
    x = 20 * 1.3 ** np.arange(12) * np.random.default_rng(0).normal(1, 0.02, (50, 12))
    model = jg.Rolling(jg.Grey())
    single, double = (np.asarray(jg.forecast(model, own, horizon)) for own in (jnp.asarray(x, jnp.float32), x))
    kept = ~np.isnan(single).any(1)
    assert kept.all() or horizon > 8
    np.testing.assert_allclose(single[kept], double[kept], rtol=0.1)


STEPPED = {name: model for name, model in MODELS.items() if not (model.outputs or model.traits.lags)}
STEPPED |= {
    "ugm11": PRESETS["ugm11"],
    "huber": jg.Grey(estimator=jg.Huber()),
    "instrumental": jg.IntegralMatching(estimator="instrumental"),
}


@pytest.mark.parametrize("name", STEPPED)
def test_a_last_step_after_a_flat_series_has_one_forecast_in_all_units_or_none(name):
    flats = [[first] + [level] * n for n in range(4, 15) for first, level in ((0, 0), (5, 0), (10, 10))]
    x = np.array([[*flat, flat[-1] + 1] + [np.nan] * (15 - len(flat)) for flat in flats])
    units = np.array([1, 0.1, 1000, 7])[:, None, None]
    found = jg.forecast(STEPPED[name], units * x, 5) / units
    least, most = np.fmin.reduce(found), np.fmax.reduce(found)
    assert not np.flatnonzero((most - least > 2e-3 * (np.abs(most) + 10)).any(1)).tolist()
