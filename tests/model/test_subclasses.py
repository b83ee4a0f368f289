"""Models of one's own, and their traits."""

from typing import Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import WATER, close

import jaxgrey as jg

GAPPY = np.where(np.arange(12) == 4, np.nan, WATER)


class Doubled(jg.Model):
    """A wrapper that passes each member on by hand."""

    model: jg.Model
    outputs: ClassVar[None] = None

    def declared_traits(self):
        inner = self.model.traits
        return super().declared_traits().but(regular_only=inner.regular_only, tunable=inner.tunable[:1])

    def estimate(self, series):
        return self.model.estimate(series)

    def fitted(self, theta, series):
        return 2 * self.model.fitted(theta, series)

    def predict(self, theta, series, future):
        return 2 * self.model.predict(theta, series, future)

    def params(self, theta, series):
        return self.model.params(theta, series)

    def equation(self, params):
        return self.model.equation(params)

    def spread(self, theta, series, future):
        return jnp.ones((len(future.t), 1), series.x.dtype), jnp.int32(1000)


class Strict(jg.Grey):
    def declared_traits(self):
        return super().declared_traits().but(regular_only=True)

    def estimate(self, series):
        found = super().estimate(series)
        return found._replace(reason=jnp.where((series.x < 0).any(), np.int8(jg.Reason.OUT_OF_DOMAIN), found.reason))


def test_a_wrapper_written_by_hand():
    model = Doubled(jg.Grey(discount=1.0))
    close(jg.forecast(model, WATER, 3), 2 * oracle.gm11(WATER, 3)[12:])
    lower, upper = jg.interval(jg.fit(jg.Shifted(model, 0.0), WATER), 3, 95)
    close(upper - lower, np.full(3, 2 * 1.9623), 1e-4)
    assert jg.Shifted(model, 0.0).traits.tunable == ("discount", "shift")
    assert Doubled(jg.models.dgm11()).traits.stepped and not model.traits.stepped


def test_overrides_of_a_trait_and_of_the_estimate_take_effect():
    with pytest.warns(jg.FitWarning):
        fit = jg.fit(Strict(), [WATER, GAPPY, -WATER])
    assert fit.reason.tolist() == [jg.Reason.OK, jg.Reason.IRREGULAR, jg.Reason.OUT_OF_DOMAIN]
    assert Strict().traits.stepped and jg.Shifted(Strict()).traits.regular_only


@pytest.mark.parametrize("members", [{"averages": False}, {"__annotations__": {"averages": bool}}])
def test_a_trait_that_is_set_as_an_attribute_is_refused_and_not_ignored(members):
    with pytest.raises(TypeError, match="declared_traits to set averages"):
        type("Marked", (Doubled,), members)


def test_a_subclass_may_use_any_names():
    class Early(jg.Grey):
        refinement: np.ndarray

        def __init__(self):
            super().__init__()
            self.refinement = np.ones(2)

    close(jg.fit(Early(), WATER).forecast(3), oracle.gm11(WATER, 3)[12:])


def test_a_trajectory_fit_tells_a_forcings_hyperparameters_from_the_familys():
    class Bend(jg.core.SmoothForcing):
        power: Annotated[float, jg.core.Search(-1, 3, shapes_path=True)] = 0.5
        growth: Annotated[float, jg.core.Search(0, 1)] = 0.1

        def u(self, t):
            return t**self.power * jnp.exp(self.growth * t)

    assert not jg.Trajectory(jg.Grey(Bend())).traits.takes_params and jg.Trajectory(jg.Bernoulli()).traits.takes_params
