"""A table of 2 estimators, 3 sizes and 3 levels of noise. `studies.py` times it in a new process.

With the argument `by-hand`, it is made as it would be without a grid: a call and a statistic for each cell.
"""

import sys

import jax
import numpy as np

import jaxgrey as jg

MODELS = {"least squares": jg.IntegralMatching(), "instrumental": jg.IntegralMatching(estimator="instrumental")}
TRUTH, TIMES = jg.System(-0.3, 20.0), {n: np.linspace(0, 10, n) for n in (11, 21, 51)}
NOISE = {sd: sd for sd in (0.25, 0.5, 1.0)}


def table(replications=1000):
    return jg.monte_carlo(MODELS, TRUTH, TIMES, noise=NOISE, level=95, key=0, replications=replications).table()


def by_hand():
    for t in TIMES.values():
        ahead = 20 * np.exp(-0.3 * (10 + t[1] * np.arange(1, 11)))

        def statistic(fit, ahead=ahead):
            errors, (lower, upper) = (
                np.array([0.3, -20]) + jax.numpy.stack([fit.params.A, fit.params.eta]),
                jg.interval(fit, 10, 95),
            )
            spreads, missed = jg.standard_errors(fit), fit.forecast(10) - ahead
            covered = abs(errors) < 2 * jax.numpy.stack([spreads.A, spreads.eta])
            return errors**2, covered, missed, missed**2, (lower < ahead) & (ahead < upper)

        for sd in NOISE:
            jg.monte_carlo(MODELS, TRUTH, t, noise=sd, key=0, statistic=statistic)


if __name__ == "__main__":
    by_hand() if "by-hand" in sys.argv else table()
