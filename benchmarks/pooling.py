"""What `Pooled` gains, how often totals and chances are right, and what they cost.

    WORLD_BANK=world-bank.csv GROWTH=growth.csv python benchmarks/pooling.py

Without those files, the sections on real panels are left out.
"""

import os
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from competitions import competition
from panels import HORIZON, countries, mase, mixed, panels, tables
from timing import medians, run, series, target

import jaxgrey as jg

AUTO, POOLED, RNG = jg.Auto(), jg.Pooled(jg.Auto()), np.random.default_rng(0)
warnings.simplefilter("ignore", jg.FitWarning)


def over_auto(cuts):
    """The geometric mean over some panels of the pooled MASE over `Auto`'s."""
    means = [[mase(jg.forecast(one, x, HORIZON), x, y).mean() for one in (POOLED, AUTO)] for x, y in cuts]
    return np.exp(np.mean(np.log(np.divide(*np.transpose(means)))))


def frame(x):
    """The series of `(panels, series, n)` as a long frame."""
    panel, member, ds = np.indices(x.shape).reshape(3, -1)
    return pd.DataFrame({"panel": panel, "member": member, "ds": ds, "y": x.ravel()}).dropna()


def shocks(shape, common):
    """Normal noise, of whose variance all the series of a panel share a part."""
    return common**0.5 * RNG.normal(size=(shape[0], 1, shape[2])) + (1 - common) ** 0.5 * RNG.normal(size=shape)


def walks(shape, common, growth=0.02):
    """Random walks with a drift, whose steps vary by 3% of their start."""
    return RNG.lognormal(4, 0.5, (*shape[:2], 1)) * (1 + np.cumsum(growth + 0.03 * shocks(shape, common), 2))


def covered(model, x, horizon=HORIZON, **options):
    """How often the 80% interval of each panel's total covers, in percent. A panel may be padded with NaN."""
    fits = jg.frames.fit(model, frame(x[..., :-horizon]), id_col=["panel", "member"], **options)
    low, high = fits.total(horizon, 80, by="panel", paths=400).to_numpy()[:, -2:].T
    actual = np.nansum(x[..., -horizon:], 1).ravel()
    return 100 * np.mean((low <= actual) & (actual <= high))


def worst_gap(model, x, **options):
    """Sort the chances of reaching random targets into fifths, and compare each with how often it was reached."""
    goals = frame(x[..., 11:12] * RNG.uniform(1, 1.25, (*x.shape[:2], 1))).drop(columns="ds")
    fits = jg.frames.fit(model, frame(x[..., :12]), id_col=["panel", "member"], **options)
    chance = fits.chance(HORIZON, above=goals, paths=400).iloc[:, -1].to_numpy()
    reached = np.maximum.accumulate(x[..., 12:].reshape(-1, HORIZON), 1) >= goals[["y"]].to_numpy()
    fifth = np.minimum(5 * chance, 4).astype(int)
    return 100 * np.abs(np.bincount(fifth, reached.ravel() - chance) / np.bincount(fifth)).max()


def accuracy():
    """MASE over Auto's, on indicators and countries that nothing was learnt on"""
    indicators, curves = tables(os.environ["WORLD_BANK"], held_out=True), tables(os.environ["GROWTH"])
    m3 = competition("M3")
    for n in 4, 7, 15:
        target(f"{n} points", over_auto(cuts := list(panels(indicators, n))), most=0.97)
        target("  the same series in unrelated pools", over_auto(mixed(cuts, 40)), most=1.01)
        rows = np.array([x[-min(n, 14) :] for x in m3.train])
        target("  M3 yearly as one pool", over_auto([(rows, m3.test[:, :HORIZON])]), most=1.01)
    curves = {name: countries(table, held_out=True) for name, table in curves.items()}
    target("adoption curves of 2 points", over_auto(panels(curves, 2, cuts=99)), most=0.85)


def real_totals():
    """coverage of the 80% interval of the total of an indicator's countries"""
    for n in 4, 7, 15:
        cuts = [np.hstack(cut) for cut in panels(tables(os.environ["WORLD_BANK"]), n)]
        x = np.array(
            [np.pad(one, ((0, max(map(len, cuts)) - len(one)), (0, 0)), constant_values=np.nan) for one in cuts]
        )
        target(f"Auto, {n} points", covered(AUTO, x), 72, 88)
        target("  pooled", covered(AUTO, x, pool="panel"), 72, 88)
        target("  with every country of one size", covered(AUTO, x / np.abs(x[..., :n]).mean(2, keepdims=True)), 72, 88)


def tuning():
    """MASE after tune(Auto()) on a panel of 15 points, over Auto's"""
    cuts = list(panels(tables(os.environ["WORLD_BANK"], held_out=True), 15, cuts=1))
    tuned = [jg.tune(AUTO, x, steps=50) for x, _ in cuts]
    pairs = zip(tuned, cuts, strict=True)
    means = np.array(
        [[mase(jg.forecast(one, x, HORIZON), x, y).mean() for one in (own, AUTO)] for own, (x, y) in pairs]
    )
    kept = sum(np.array_equal(one.gate, AUTO.gate) for one in tuned)
    target(f"{kept} of {len(cuts)} panels kept the defaults", np.exp(np.log(means[:, 0] / means[:, 1]).mean()), most=1)


def drivers():
    """200 regions of 10 years, whose elasticities are about -0.5, and a price that rises by a tenth for three years"""
    for spread in 0.1, 1.0:
        found = []
        for _ in range(20):
            truth, price = RNG.normal(-0.5, spread, (200, 1)), 5 * np.exp(RNG.normal(0, 0.05, (200, 10)).cumsum(1))
            x, last = walks((1, 200, 10), 0)[0] * (price / price[:, :1]) ** truth, np.tile(price[:, -1:, None], (3, 1))
            for model in (jg.Pooled(alone := jg.WithDrivers(AUTO)), alone):
                fit = jg.fit(model, x, exog=price[..., None])
                base, dearer = (fit.forecast(3, future_exog=k * last) for k in (1, 1.1))
                error = np.abs(dearer / base - 1.1**truth).mean()
                found.append([(dearer - base).sum() / (base * (1.1**truth - 1)).sum(), error])
        pooled, alone = np.reshape(found, (-1, 2, 2)).mean(0)
        if spread < 0.5:
            target(f"the total's change over the true one (unpooled {alone[0]:.2f})", pooled[0], 0.9, 1.1)
        target(f"a spread of {spread}: a region's error over the unpooled one", pooled[1] / alone[1], most=1)


def totals():
    """coverage of the 80% interval of a total of 50 series of 12 points, and the worst gap of a chance, in points"""
    k, gm = np.arange(17), jg.models.gm11()
    for common in 0, 0.5:
        curves = 50 * np.exp(RNG.normal(0.04, 0.02, (300, 50, 1)) * k) + 2 * shocks((300, 50, 17), common)
        steps = walks((300, 50, 17), common, RNG.normal(0.02, 0.02, (300, 1, 1)))
        cases = {"GM(1,1), curves": (gm, curves), "Auto, walks": (AUTO, steps), "pooled, walks": (POOLED, steps)}
        for name, (model, x) in cases.items():
            options = {"pool": "panel"} if model is POOLED else {}
            target(f"{name}, a common share of {common}", covered(model, x, **options), 72, 88)
            target("  a chance beside the frequency, by fifths", worst_gap(model, x, **options), most=5)


def speed():
    """warm times"""
    small, large = series(100_000, 12), series(1_000_000, 12)
    cases = {"auto": (AUTO, small), "pooled": (POOLED, small), "large": (POOLED, large)}
    seconds = medians({name: partial(jg.forecast, *case, 6) for name, case in cases.items()}, 3)
    target("Pooled(Auto()) over Auto", seconds["pooled"] / seconds["auto"], most=4)
    target("a million series over 100,000", seconds["large"] / seconds["pooled"], most=12)
    fit = partial(jg.frames.fit, AUTO, frame(small[None, :600]), id_col="member")
    total = partial(fit().total, 7, 80)
    seconds = medians({"total": total, "floor": lambda: [fit(), RNG.standard_normal((600, 1000, 7))][1]})
    target("a total of 600 series, over their fit and its normal numbers", seconds["total"] / seconds["floor"], most=3)
    tracemalloc.start()
    total(paths=10_000)
    target("its memory with 10,000 paths, over theirs", tracemalloc.get_traced_memory()[1] / (8 * 600 * 7e4), most=0.1)


if __name__ == "__main__":
    run(*[accuracy, real_totals, tuning] * ("WORLD_BANK" in os.environ), drivers, totals, speed)
