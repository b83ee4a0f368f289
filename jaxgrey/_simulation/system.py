"""A linear system with known parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.series import caller_time
from jaxgrey._data.types import Numbers, Values
from jaxgrey._equations.linear import Theta
from jaxgrey._equations.matching import IntegralMatching
from jaxgrey._model.observe import epoch_of, since
from jaxgrey._model.options import number
from jaxgrey._model.protocol import check_outputs
from jaxgrey._parts.forcing import Forcing, Grid, Scaling, check_forcing


class System(eqx.Module):
    """A linear system with known parameters, to use as the truth in `simulate` or `monte_carlo`.

    Its equation is that of `IntegralMatching`: dx/dt = A x + B u'(t), with x = eta at the first time.

    Args:
        A: the growth rate, or a `(d, d)` matrix for d variables.
        eta: the initial state, a number or `(d,)`.
        forcing: the forcing u, such as `jg.Polynomial(1)`, or `None` for none. A driver with a lag is assumed to have
            been constant at its first value before the first time.
        B: the coefficients of the p terms of the forcing, `(p,)` or `(d, p)`.

    Examples:
        >>> jg.simulate(jg.System(A=np.log(2), eta=3.0), [0, 1, 2]).round(1)
        array([ 3.,  6., 12.])
    """

    A: Float[Values, ""] | Float[Values, "d d"]
    eta: Float[Values, ""] | Float[Values, " d"]
    forcing: Forcing | None
    B: Float[Values, " p"] | Float[Values, "d p"]

    def __init__(self, A: Numbers, eta: Numbers, forcing: Forcing | None = None, B: Numbers | None = None):
        self.A, self.eta, self.forcing = _kept("A", A), _kept("eta", eta), check_forcing(forcing)
        self.B = np.zeros((*self.eta.shape, 0)) if B is None else _kept("B", B)
        if self.eta.ndim > 1 or self.A.shape != 2 * self.eta.shape:
            raise ValueError(f"A and eta must be numbers, or (d, d) and (d,); got {self.A.shape} and {self.eta.shape}")
        check_outputs(self.outputs)

    @property
    def outputs(self) -> int | None:
        """The number of variables d, or `None` for a single variable without an axis of its own."""
        return len(self.eta) if self.eta.ndim else None

    @property
    def reads_drivers(self) -> bool:
        """Whether the forcing includes `Inputs`, so that the system needs `exog`."""
        return any(term.lags for term in (self.forcing.terms if self.forcing else ()))


def _kept(name: str, value: Any) -> Any:
    """Check a parameter. A JAX array is kept as a JAX array, so that a simulation of the system returns one too."""
    checked = number(name, value)
    return 1.0 * value if isinstance(value, jax.Array) else checked


@jax.jit
def solve(
    system: System, times: Float[Array, "n parts"], exog: Float[Array, "n q"] | None
) -> tuple[Float[Array, "n d"], Float[Array, "n p"]]:
    """Solve the system at these times, each of which is given as the sum of one row of `times`.

    Returns:
        The noise-free path, and the value of the forcing at each time, as `Grey` would accumulate it if the data began
        at that time.
    """
    system, exog = jax.tree.map(lambda a: a.astype(times.dtype) if a.dtype.kind == "f" else a, (system, exog))
    form, d, epoch = IntegralMatching(system.forcing), system.outputs or 1, epoch_of(times)
    if (exog is None) == bool(form.traits.lags):
        raise ValueError("exog must be given if the system's forcing has Inputs, and only then")
    t, one = since(epoch, times), jnp.ones((), times.dtype)
    drivers = {} if exog is None else {lag: exog[np.maximum(np.arange(len(t)) - lag, 0)] for lag in form.traits.lags}
    step, units = jnp.median(jnp.diff(t)) if len(t) > 1 else one, jax.tree.map(lambda a: jnp.ones_like(a[0]), drivers)
    scaling = Scaling(t[0], -caller_time(0 * one, epoch), one, step, units, epoch, True)
    grid = Grid(scaling, t, jnp.diff(t), drivers, drivers)
    u = jnp.array([column for term in form.terms for column in term.values(grid)], t.dtype).reshape(-1, len(t))
    if system.B.shape != (*system.eta.shape, len(u)):
        raise ValueError(f"B must have shape {(*system.eta.shape, len(u))} for this forcing; got {system.B.shape}")
    theta = Theta(system.A.reshape(d, d), system.B.reshape(d, len(u)), None, system.eta.reshape(d))
    return form.exact_steps(theta, grid).march(theta.anchor), u.T
