"""A model that the library lacks, in a line: a population that grows logistically, under a seasonal harvest."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint

import jaxgrey as jg

t = np.linspace(0, 12, 49)
stock = odeint(lambda y, t: 0.6 * y * (1 - y / 100) - 0.1 * y * np.sin(t), 5, t)[:, 0]
observed = stock * np.random.default_rng(0).normal(1, 0.002, len(t))

model = jg.Equation(lambda t, y: [y, y**2, y * jnp.sin(t)], accumulate=False)
fit = jg.fit(model, observed, t=t)
r, crowding, harvest = fit.params.B
print(f"r {r:.3f}, K {-r / crowding:.1f}, harvest {-harvest:.3f}")
print(fit.forecast(4), jg.interval(fit, 4, level=90))
