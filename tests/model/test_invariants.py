"""What must not change a result."""

import numpy as np
import pytest
from common import close, growing, several
from hypothesis import given, strategies as st

import jaxgrey as jg

seeds = st.integers(0, 10**6)
MODEL = jg.IntegralMatching(jg.Polynomial(2), quadrature="simpson")


@given(seeds, st.sampled_from([jg.Grey, jg.IntegralMatching]), st.tuples(*[st.integers(-170, 170)] * 3))
def test_units_of_each_variable(seed, form, exponents):
    data, units = several(seed, 15, 3), 10.0 ** np.array(exponents)

    def forecast(v):
        return jg.forecast(form(jg.Inputs(), outputs=2), v[:12, :2], 3, exog=v[:12, 2:], future_exog=v[12:, 2:])

    close(forecast(data * units) / units[:2], forecast(data), 1e-8)


@given(seeds, st.sampled_from([jg.Grey, jg.IntegralMatching]), st.floats(-3000, 3000), st.floats(1e-2, 1e5))
def test_a_shift_and_a_change_of_unit_of_time(seed, form, shift, unit):
    x, t = growing(seed, 14), np.cumsum(np.random.default_rng(seed).uniform(0.5, 1.5, 14))
    expected = jg.forecast(form(jg.Polynomial(1) + jg.Fourier(5.0)), x, 3, t=t)
    close(jg.forecast(form(jg.Polynomial(1) + jg.Fourier(5.0 * unit)), x, 3, t=(t + shift) * unit), expected, 1e-7)


@given(seeds, st.integers(0, 4), st.integers(0, 4), st.sampled_from([0, 100]))
def test_padding(seed, left, right, more):
    x = growing(seed, 8)
    padding = (left + more, right + more)
    fit, padded = jg.fit(MODEL, x), jg.fit(MODEL, np.pad(x, padding, constant_values=np.nan))
    close(padded.fitted, np.pad(fit.fitted, padding, constant_values=np.nan), 1e-12)
    close(padded.params.B, fit.params.B, 1e-12)
    close(padded.forecast(3), fit.forecast(3), 1e-12)


@given(seeds)
def test_times_in_the_padding_do_not_set_the_step(seed):
    x, t = growing(seed, 7), np.array([0, 1, 3, 4, 6, 9, 11.0])
    padded = jg.forecast(MODEL, np.r_[x, [np.nan] * 9], 3, t=np.r_[t, 100 * np.arange(1, 10)])
    close(padded, jg.forecast(MODEL, x, t=t, future_t=[13, 15, 17]), 1e-12)


@given(seeds, st.sets(st.integers(1, 10), max_size=4))
def test_a_gap_gives_the_fit_of_the_remaining_points(seed, gaps):
    x, kept = growing(seed, 12), np.array([k not in gaps for k in range(12)])
    gappy, remaining = jg.fit(MODEL, np.where(kept, x, np.nan)), jg.fit(MODEL, x[kept], t=np.arange(1.0, 13)[kept])
    close(gappy.fitted[kept], remaining.fitted, 1e-11)
    assert np.isnan(gappy.fitted[~kept]).all()
    close(gappy.forecast(3), remaining.forecast(future_t=[13, 14, 15]), 1e-11)


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@given(seeds, st.lists(st.lists(st.floats(), max_size=14), min_size=1, max_size=5), st.integers(0, 5))
def test_the_rest_of_the_batch(seed, others, place):
    x, place = growing(seed, 9), min(place, len(others))
    batch = jg.forecast(MODEL, [*others[:place], x, *others[place:]], 3)
    assert batch[place].tolist() == jg.forecast(MODEL, x, 3).tolist()
    assert (np.isfinite(batch).all(1) | np.isnan(batch).all(1)).all()


@given(seeds, st.sets(st.integers(0, 7), max_size=3))
def test_the_cumulative_sum_and_its_inverse(seed, gaps):
    rng = np.random.default_rng(seed)
    x, t, kept = rng.normal(size=(8, 2)), np.cumsum(rng.uniform(0.1, 2, 8)), np.array([k not in gaps for k in range(8)])
    x[~kept] = np.nan
    y = jg.cusum(x, t, axis=-2)
    close(y[kept], np.cumsum(np.r_[1, np.diff(t[kept])][:, None] * x[kept], 0))
    close(jg.inverse_cusum(y, t, axis=-2), x)
