"""An accumulation that the library lacks: the cumulative sum plus a share of the latest value."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrey as jg


class Adjacent(jg.core.Accumulation):
    """y[k] = x[1] + ... + x[k] + share x[k]. Declaring the share with `Search` lets it be refined and tuned."""

    share: Annotated[jax.Array | float, jg.core.Search(0.0, 2.0, trials=8)] = 0.5

    def accumulate(self, x):
        return jnp.cumsum(x, 0) + self.share * x

    def restore(self, y):
        def step(total, row):
            x = (row - total) / (1 + self.share)
            return total + x, x

        return jax.lax.scan(step, jnp.zeros_like(y[0]), y)[1]


if __name__ == "__main__":
    x = np.array([17.2, 21.96, 22.7, 25.7, 28.74, 31.16, 33.12, 44.8, 44.6, 49.94, 57.46, 64.5])
    for family in (jg.Grey, jg.Bernoulli):
        fit = jg.fit(jg.Refined(family(accumulation=Adjacent()), "share"), x)
        print(f"{family.__name__:10} share {fit.refinement.values['share']:.2f}, forecast {fit.forecast(3).round(1)}")
