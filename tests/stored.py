"""What a user may have stored, and the numbers that it gives.

`python tests/stored.py FOLDER` records both. `tests/data/format1` was recorded at commit 8e9c411, `format2` at c37fce6
and `format3` at 57bb8d2, with Python 3.11, by running this file in the tests of that commit.
"""

import pickle
import sys
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
from common import WATER, bend, growing, power_of, several, squared_error
from presets import HORIZON, PRESETS, data

import jaxgrey as jg

MODELS = PRESETS | {
    "auto": jg.Auto(),
    "basis": jg.Grey(jg.Basis(bend) + jg.Polynomial(1), discount=0.9, growth=(-1, 1), ridge=0.01),
    "two-stage": jg.IntegralMatching(estimator="two_stage", initial=19.0),
    "on-data": jg.Grey(accumulate=False, initial="last"),
    "logistic": jg.Verhulst(accumulate=False),
    "width": jg.KRNGM(3.0),
    "combination": jg.Combination([jg.Grey(), jg.IntegralMatching(initial="last")], [2, 1]),
    "trajectory": jg.Trajectory(jg.IntegralMatching()),
    "instrumental": jg.IntegralMatching(estimator="instrumental"),
}
FORMAT_2 = hasattr(jg, "core")  # or later
if FORMAT_2:
    MODELS |= {
        "partial": jg.Grey(jg.Basis(jax.tree_util.Partial(power_of, 0.5))),
        "own loss": jg.Best([jg.Grey(), jg.Auto()], loss=squared_error),
        "seasonal auto": jg.Seasonal(jg.Auto(), 3),
        "auto shift": jg.Shifted(jg.Grey()),
    }

# One model for each class, and so for each form of solution that a fit may hold.
KINDS = """imde fgm11 nbgm11 verhulst-matching lotka_volterra kgm1n rolling corrected equation best seasonal shifted
ggvm11 gm21 dgsm11 sgm11 dggm11 cfgm11 fhgm11 dagm11 nipgm11 discrete_verhulst grey_markov smgm11""".split()  # noqa: SIM905


def forecast(model):
    x, drivers = data(model)
    return jg.forecast(model, x, HORIZON, **drivers)


def altered(model):
    """The model with other numbers, for a leaf file to overwrite."""
    return jax.tree.map(np.zeros_like, model)


def answers(fit):
    future = {"future_exog": np.ones((HORIZON, 1))} if fit.model.traits.lags else {}
    with warnings.catch_warnings(action="ignore", category=jg.FitWarning):
        return [fit.params, fit.refinement, fit.x, fit.fitted, fit.reason, fit.forecast(HORIZON, **future)]


def _fits():
    x, grey = growing(1, 3, 12), jg.Grey()
    fits = {
        "lone": jg.fit(grey, WATER),
        "calendar years": jg.fit(jg.models.imde(5), WATER, t=np.arange(2004, 2016)),
        "ragged": jg.fit(grey, [WATER, WATER[:7], [1.0]]),
        "own values": jg.fit(jg.Grey(background=np.array([[0.3], [0.5], [0.7]])), x),
        "drivers": jg.fit(PRESETS["gmc1n"], WATER, exog=several(0, 12, 1)),
        "two outputs": jg.fit(PRESETS["mgm"], several(0, 12, 2)),
        "kernel": jg.fit(PRESETS["krngm"], x),
        "auto": jg.fit(jg.Auto(), x),
        "combination": jg.fit(MODELS["combination"], x),
        "refined": jg.refine(grey, x),
        "trajectory": jg.refine(jg.IntegralMatching(), x, over="all"),
        "from jit": jax.jit(lambda x: jg.fit(grey, x))(x),
    }
    for name in filter(MODELS.__contains__, KINDS):
        values, drivers = data(MODELS[name])
        fits[name] = jg.fit(MODELS[name], values, exog=drivers.get("exog"))
    if FORMAT_2:
        fits["given"] = jg.fit(grey, x, params=fits["lone"].params)
        fits["edited"] = eqx.tree_at(lambda fit: fit.params.A, fits["lone"], 0.05)
        fits["refined basis"] = jg.refine(MODELS["partial"], x, over="basis")
    return fits


def numbers(name, result):
    """The public numbers of any other result."""
    if name == "study":
        fields = ("mean", "std", "bias", "mape_in", "mape_out", "replications", "failures")
        return [*(getattr(result, field) for field in fields), result.quantile([0.1, 0.5])]
    if name == "study in full":
        return [result.ape_by_step, result.statistic, result.kept]
    if name == "backtest":
        return [result, result.errors, result.skipped]
    return jg.simulate(result, np.arange(5.0)) if name == "system" else getattr(result, "reason", result)


def _results():
    system, fit = jg.System(-0.2, 3.0, jg.Polynomial(1), [1.5]), jg.fit(jg.Grey(), WATER)
    results = {
        "system": system,
        "study": jg.monte_carlo(jg.models.imde(2), system, np.arange(10), noise=0.05, replications=50, key=0),
        "backtest": jg.backtest(jg.Grey(), WATER, 2),
        "diagnostics": jg.diagnose(fit),
        "standard errors": jg.standard_errors(fit),
        "status": fit.status,
        "error": jg.FitError(jg.Reason.POLE),
    }
    if FORMAT_2:
        design, options = jg.core.design(jg.Grey(), WATER), {"keep": 2, "statistic": lambda fit: fit.params.A}
        results["design"], results["solution"] = design, jg.core.lstsq(design.matrix, design.target)
        results["study in full"] = jg.monte_carlo(jg.Grey(), system, np.arange(10), noise=0.05, key=0, **options)
    return results


def plain(tree):
    return [np.asarray(leaf) for leaf in jax.tree.leaves(tree)]


def record(folder):
    with warnings.catch_warnings(action="ignore", category=jg.FitWarning):
        objects = {"models": MODELS, "fits": _fits(), "results": _results()}
        expected = {
            "models": {name: plain([model, forecast(model)]) for name, model in MODELS.items()},
            "fits": {name: plain(answers(fit)) for name, fit in objects["fits"].items()},
            "results": {name: plain(numbers(name, result)) for name, result in objects["results"].items()},
        }
    for kind, group in objects.items():  # each on its own, so that one that fails to load names itself
        (folder / f"{kind}.pickle").write_bytes(pickle.dumps({name: pickle.dumps(v) for name, v in group.items()}))
    (folder / "expected.pickle").write_bytes(pickle.dumps(expected))
    eqx.tree_serialise_leaves(folder / "models.eqx", list(MODELS.values()))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
