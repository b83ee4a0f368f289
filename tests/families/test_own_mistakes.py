"""What someone who writes a family or an estimator meets on the way."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import WATER, close
from scipy.optimize import least_squares

import jaxgrey as jg


class Flat(jg.core.Family):
    outputs: None = None

    def design(self, series):
        return jg.core.Regression([jnp.ones_like(series.t[1:])], [series.x[1:, 0]], ["1"])

    def respond(self, theta, series, future):
        return theta[0, 0] + (series if future is None else future).t

    def params(self, theta, series):
        return theta


def test_a_response_without_an_axis_of_outputs_is_refused():
    with pytest.raises(ValueError, match=r"Flat.respond must give .* \(\d+, 1\); got \(\d+,\)"):
        jg.forecast(Flat(), WATER, 3)


def test_a_part_can_be_debugged_by_a_callback():
    seen = []

    class Watched(jg.core.Estimator):
        def solve(self, problem):
            jax.debug.callback(lambda value: seen.append(float(value)), problem.target[1, 0] / problem.target[0, 0])
            return problem.least_squares()

    close(jg.forecast(jg.Grey(estimator=Watched()), WATER, 3), jg.forecast(jg.Grey(), WATER, 3))
    jax.effects_barrier()
    assert seen[0] == pytest.approx(WATER[2] / WATER[1])


class Curve(jg.core.Family):
    """log x = a + b t + c / t, which least squares fits on the log scale."""

    outputs: None = None
    estimator: object = None
    first_row: int = eqx.field(static=True, default=1)

    def declared_traits(self):
        return super().declared_traits().but(free_equation=True)

    def design(self, series):
        t, x = series.t[self.first_row :], series.x[self.first_row :, 0]
        return jg.core.Regression([jnp.ones_like(t), t, 1 / t], [jnp.log(x)], ["1", "t", "1/t"])

    def respond(self, theta, series, future):
        t = (series if future is None else future).t[:, None]
        return jnp.exp(theta[0, 0] + theta[1, 0] * t + theta[2, 0] / t)

    def params(self, theta, series):
        return theta[:, 0]


class Named(Curve):
    estimator: str = eqx.field(static=True, default="two_stage")


def test_a_design_with_a_row_for_each_point_is_explained():
    with pytest.raises(ValueError, match=r"one row for each interval.*series\.t\[1:\]"):
        jg.forecast(Curve(first_row=0), WATER, 3)


def test_a_short_name_chooses_the_estimator_of_your_own_family():
    named = jg.forecast(Named(), WATER, 3)
    close(named, jg.forecast(Curve(estimator=jg.core.TwoStage()), WATER, 3))
    assert abs(named - jg.forecast(Curve(), WATER, 3)).max() > 1e-3


def test_an_estimator_given_as_a_class_is_explained():
    with pytest.raises(ValueError, match=r"Write Huber\(\)"):
        jg.Grey(estimator=jg.Huber)


def test_a_trajectory_fit_of_your_own_family_is_nonlinear_least_squares():
    t, model = np.arange(1.0, len(WATER) + 1), Curve(estimator=jg.Sparse(0.2))
    columns = np.stack([np.ones_like(t), t], 1)  # the terms that Sparse keeps
    start = np.linalg.lstsq(columns, np.log(WATER))[0]
    expected = least_squares(lambda p: np.exp(columns @ p) - WATER, start, xtol=1e-14, ftol=1e-14).x
    close(jg.fit(jg.Trajectory(model), WATER).params, np.pad(expected, (0, 1)), 1e-6)
