"""How three estimators behave as the paper's system is sampled more finely. Draws docs/estimators.png."""

import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import t as student
from timing import run

import jaxgrey as jg

A, ETA = np.array([[-0.25, 0.7], [0.75, -0.25]]), np.array([1.2, 0.35])
SYSTEM, POINTS, REPLICATIONS = jg.System(A, ETA), (11, 21, 51, 101, 201, 501), 4000
MODELS = {
    "least squares": jg.IntegralMatching(outputs=2),
    "instruments": jg.IntegralMatching(outputs=2, estimator="instrumental"),
    "trajectory": jg.Trajectory(jg.IntegralMatching(outputs=2)),
}
NOISE = jg.simulate(SYSTEM, np.linspace(0, 5, 501)).std(0) / 5.0**2


def bound(t):
    """The Cramer-Rao bound on the sd of a11, with A and eta unknown."""
    with jax.enable_x64(True):
        path = jax.jacfwd(lambda v: jg.simulate(jg.System(v[:4].reshape(2, 2), v[4:]), t) / NOISE)
        slopes = np.asarray(path(np.r_[A.ravel(), ETA])).reshape(-1, 6)
    return np.sqrt(np.linalg.inv(slopes.T @ slopes)[0, 0])


def measures(model, t):
    """Bias, sd over the bound, and the coverage of the 95% interval from `standard_errors`."""
    half = student.ppf(0.975, len(t) - 4)

    def covered(fit):
        return abs(fit.params.A[0, 0] - A[0, 0]) < half * jg.standard_errors(fit).A[0, 0]

    study = jg.monte_carlo(model, SYSTEM, t, noise=NOISE, replications=REPLICATIONS, key=0, statistic=covered)
    return study.bias.A[0, 0], study.std.A[0, 0] / bound(t), 100 * study.statistic.mean, study.failures


def estimators():
    """a11 = -0.25 under independent noise: bias, sd over the Cramer-Rao bound, coverage at 95%, failures"""
    warnings.simplefilter("ignore", jg.FitWarning)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), sharex=True, layout="constrained")
    steps = [5 / (n - 1) for n in POINTS]
    for name, model in MODELS.items():
        rows = [measures(model, np.linspace(0, 5, n)) for n in POINTS]
        for step, row in zip(steps, rows, strict=True):
            print(f"  {name:14} h = {step:5.3f}" + "{:9.4f}{:7.2f}{:7.1f}{:5}".format(*row), flush=True)
        for ax, values in zip(axes, np.transpose(rows), strict=False):
            ax.plot(steps, values, "o-", markersize=4, label=name)
    titles = {"Bias of a11": 0, "sd over the Cramér-Rao bound": 1, "Coverage of the 95% interval": 95}
    for ax, (title, ideal) in zip(axes, titles.items(), strict=True):
        ax.axhline(ideal, color="0.6", linewidth=0.8, zorder=0)
        ax.set(title=title, xlabel="step h", xscale="log", xlim=(0.6, 0.008))
        ax.set_xticks(steps, [f"{step:g}" for step in steps])
        ax.spines[["top", "right"]].set_visible(False)
    axes[2].legend(frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "estimators.png", dpi=100)


if __name__ == "__main__":
    run(estimators)
