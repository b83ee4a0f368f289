"""An estimator that the library lacks: least absolute deviations, which a few bad values move less."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrey as jg


class LeastAbsolute(jg.core.Estimator):
    """Least squares again and again, with each row weighted by one over the size of its last residual."""

    def solve(self, problem):
        def reweighted(_, solution):
            size = jnp.abs(problem.residuals(solution)).sum(1)
            return problem.least_squares(1 / (size + 1e-6))

        return jax.lax.fori_loop(0, 30, reweighted, problem.least_squares())


if __name__ == "__main__":
    truth = 20 * 1.08 ** np.arange(17)
    x = truth[:14] * np.random.default_rng(0).normal(1, 0.01, (200, 14))
    x[:, 11] *= 1.6  # a slip in the records
    for family in (jg.Grey, jg.IntegralMatching):
        models = family(), family(estimator=LeastAbsolute())
        usual, robust = (jg.metrics.mape(truth[14:], jg.forecast(model, x, 3)).mean() for model in models)
        print(f"{family.__name__:17} MAPE {robust:.1f}%, where least squares has {usual:.1f}%")
