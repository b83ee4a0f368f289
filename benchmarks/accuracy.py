"""`Auto` and `Seasonal` beside the plain grey models and statsforecast.

Set WORLD_BANK and GROWTH to the paths of the files that `world_bank.py` and `growth.py` describe, to add their
held-out series.
"""

import functools
import itertools
import os
import warnings

import growth
import numpy as np
import world_bank
from competitions import PERIODS, competition
from statsforecast.models import AutoARIMA, AutoETS, AutoTheta, RandomWalkWithDrift, SeasonalNaive
from timing import medians, run, series, target
from water import paper

import jaxgrey as jg

PATH, CURVES = os.environ.get("WORLD_BANK"), os.environ.get("GROWTH")
SETS = {name: competition(name) for name in ("M3", "M1")}
SETS |= {"World Bank": world_bank.windows(PATH, held_out=True)} if PATH else {}
AUTO, GM = jg.Auto(), jg.models.gm11()
MODELS = {"Auto": AUTO, "GM(1,1)": GM, "IMDE1": jg.models.imde(1), "IMDE3": jg.models.imde(3)}
MODELS |= {"drift": RandomWalkWithDrift(), "AutoETS": AutoETS(), "AutoTheta": AutoTheta(), "AutoARIMA": AutoARIMA()}
LEVELS = [80, 95]
# What `Auto` scored before it followed fast growth: its intervals at each level, and its MASE.
FIRST_SCORES = {"M3": (12.61, 19.75), "M1": (17.98, 33.69), "World Bank": (12.21, 22.11)}
FIRST_MASE = {"M3": 2.520, "M1": 3.226, "World Bank": 2.109}
warnings.simplefilter("ignore")


def takes(model, cases):
    """AutoETS refuses a series of six points or fewer."""
    return not isinstance(model, AutoETS) or min(map(len, cases.train)) > 6


def forecast(model, cases):
    if isinstance(model, jg.Model):
        return jg.forecast(model, cases.train, cases.test.shape[1])
    return np.array([model.forecast(x, cases.test.shape[1])["mean"] for x in cases.train])


def limits(model, cases, **options):
    """The lower and upper ends at each level."""
    horizon = cases.test.shape[1]
    if isinstance(model, jg.Model):
        return list(zip(*jg.interval(jg.fit(model, cases.train), horizon, LEVELS, **options), strict=True))
    each = [model.forecast(x, horizon, level=LEVELS) for x in cases.train]
    return [[np.array([one[f"{side}-{level}"] for one in each]) for side in ("lo", "hi")] for level in LEVELS]


def show(name, cells):
    print(f"  {name:22}", *(f"{cell:>19}" for cell in cells), flush=True)


def yearly():
    """mean MASE (sMAPE)"""
    sets = SETS | {f"{name}, last 8": SETS[name].last(8) for name in ("M3", "M1")}
    scores = {}
    show("", sets)
    for name, model in MODELS.items():
        found = {label: forecast(model, cases) for label, cases in sets.items() if takes(model, cases)}
        scores[name] = {label: (sets[label].mase(own), sets[label].smape(own)) for label, own in found.items()}
        show(name, ("{:.3g} ({:.1f})".format(*scores[name][label]) if label in found else "-" for label in sets))
    ours = scores["Auto"]
    for label, most in {"M3, last 8": 2.85, "M1, last 8": 3.40}.items():
        target(f"Auto's MASE on {label}", ours[label][0], most=most)
    for label in SETS:
        target(f"Auto's MASE on {label}", ours[label][0], most=1.01 * FIRST_MASE[label])
    target("Auto's sMAPE, the worse of M3 and M1", max(ours["M3"][1], ours["M1"][1]), most=16.1)
    if PATH:
        target(
            "World Bank: Auto's MASE over AutoTheta's",
            ours["World Bank"][0] / scores["AutoTheta"]["World Bank"][0],
            most=0.93,
        )


def seasonal():
    """mean MASE from the last four cycles, and Seasonal(Auto())'s coverage at 80% and 95%"""
    for name, kind, most in (("M3", "quarterly", 1.18), ("M1", "quarterly", 1.70), ("M3", "monthly", 0.80)):
        period = PERIODS[kind]
        cases, ours = competition(name, kind).last(4 * period), jg.Seasonal(AUTO, period)
        models = {"Auto": AUTO, "Seasonal(GM(1,1))": jg.Seasonal(GM, period), "DGSM(1,1)": jg.models.dgsm11(period)}
        models |= {kind.__name__: kind(season_length=period) for kind in (SeasonalNaive, AutoETS, AutoTheta)}
        target(f"{name} {kind}: Seasonal(Auto())", cases.mase(forecast(ours, cases)), most=most)
        show("  coverage", (f"{cases.covered(*ends).mean():.1f}" for ends in limits(ours, cases)))
        for label, model in models.items():
            show(f"  {label}", [f"{cases.mase(forecast(model, cases)):.3g}"])


def intervals():
    """coverage in percent (mean scaled interval score) at 80% and 95%"""
    methods = {"Auto": (AUTO, "model"), "GM(1,1)": (GM, "model"), "GM(1,1), conformal": (GM, "conformal")}
    methods |= {"AutoETS": (AutoETS(), None)}
    for label, cases in SETS.items():
        found = {
            name: [
                (cases.covered(*own).mean(), cases.interval_score(*own, level))
                for level, own in zip(LEVELS, limits(model, cases, method=method), strict=True)
            ]
            for name, (model, method) in methods.items()
            if takes(model, cases)
        }
        for name, scores in found.items():
            show(f"{label[:5]} {name}"[:22], (f"{cover:.1f} ({score:.2f})" for cover, score in scores))
        for i, level in enumerate(LEVELS):
            for name in ["Auto"] + ["GM(1,1), conformal"] * (label == "M3"):
                target(f"{label} at {level}%: {name}, points from nominal", abs(found[name][i][0] - level), most=4)
            target(f"{label} at {level}%: Auto's score", found["Auto"][i][1], most=FIRST_SCORES[label][i])
            if "AutoETS" in found:
                target(
                    f"{label} at {level}%: Auto's score over AutoETS's",
                    found["Auto"][i][1] / found["AutoETS"][i][1],
                    most=1,
                )


def lengths():
    """Auto's coverage at 80% and 95% on the held-out World Bank indicators, by the points that it is given"""
    for span in ((3, 5), (6, 10), (11, 20), (21, 30), (31, 45), (46, 60)) if PATH else ():
        cases = world_bank.windows(PATH, True, *span)
        covered = [cases.covered(*ends).mean() for ends in limits(AUTO, cases)]
        show(f"{span}, {len(cases.train)} series", (f"{share:.1f}" for share in covered))
        target("  points from 80%", abs(covered[0] - 80), most=4)


def taking_off():
    """sMAPE and coverage on the adoption curves of the held-out countries"""
    if not CURVES:
        return
    cases = growth.windows(CURVES, held_out=True)
    steps = np.arange(1, cases.test.shape[1] + 1)
    repeated = cases.smape(np.array([x[-1] + (x[-1] - x[-2]) * steps for x in cases.train]))
    # statsforecast takes no gaps, so it gets each series from its last gap on. AutoETS gets those that it accepts.
    whole = cases._replace(train=[x[np.flatnonzero(np.isnan(np.r_[np.nan, x]))[-1] :] for x in cases.train])
    long = np.array([len(x) > 6 for x in whole.train])
    longer = whole._replace(train=list(itertools.compress(whole.train, long)), test=cases.test[long])
    show(f"last change, {len(long)}", [f"{repeated:.1f}"])
    scores = {}
    for name, model in MODELS.items():
        own = cases if isinstance(model, jg.Model) else longer if isinstance(model, AutoETS) else whole
        scores[name] = np.nan_to_num(jg.metrics.smape(own.test, forecast(model, own)), nan=200)
        show(f"{name}, {len(own.test)}", [f"{scores[name].mean():.1f}"])
    target("Auto over the last change", scores["Auto"].mean() / repeated, most=0.95)
    target(
        "Auto over AutoETS, on the series that both take",
        scores["Auto"][long].mean() / scores["AutoETS"].mean(),
        most=1,
    )
    for level, least, ends in zip(LEVELS, (72, 90), limits(AUTO, cases), strict=True):
        target(f"coverage at {level}%", cases.covered(*ends).mean(), least)


def wrappers():
    """Bounded beside clipping, on percentages; and what a useless driver costs WithDrivers, on M3"""
    if PATH:
        cases = world_bank.percentages(PATH)
        bounded = cases.mase(forecast(jg.Bounded(AUTO, 0, 100), cases))
        show(
            f"{len(cases.train)} percentages", [f"{bounded:.3f}", f"unbounded {cases.mase(forecast(AUTO, cases)):.3f}"]
        )
        target("Bounded(Auto()) over clipping", bounded / cases.mase(forecast(AUTO, cases).clip(0, 100)), most=1 + 1e-9)
    cases, rng = SETS["M3"], np.random.default_rng(0)
    noise = [rng.normal(size=(len(x) + 6, 1)) for x in cases.train]
    for name, u in {"noise": noise, "a random walk": [e.cumsum(0) for e in noise]}.items():
        drivers = {"exog": [own[:-6] for own in u], "future_exog": np.array([own[-6:] for own in u])}
        driven = jg.forecast(jg.WithDrivers(AUTO), cases.train, 6, **drivers)
        target(f"with {name} as a driver, over Auto", cases.mase(driven) / cases.mase(forecast(AUTO, cases)), most=1.03)


def false_seasons():
    """the percentage of series without a season in which Seasonal finds one, from 2, 4 and 8 cycles"""
    rng = np.random.default_rng(0)
    for period in (4, 7, 12):
        draws = [rng.normal(size=(2000, cycles * period)) for cycles in (2, 4, 8)]
        for name, shape in {"noise": lambda e: 100 + 5 * e, "a random walk": lambda e: 100 + 2 * e.cumsum(1)}.items():
            effects = jg.fit(jg.Seasonal(AUTO, period), [x for e in draws for x in shape(e)]).params.adjustment
            found = 100 * (np.ptp(effects, axis=1) > 0).reshape(3, -1).mean(1)
            target(f"period {period}, {name}: {found.round(1)}", found.max(), most=10)


def speed():
    """Auto on 100,000 of the yearly M3 series, beside AutoETS on each of the 645 distinct ones"""
    cases = SETS["M3"]
    many = cases._replace(train=[cases.train[i % len(cases.train)] for i in range(100_000)])
    seconds = medians({"Auto": lambda: forecast(AUTO, many), "AutoETS": lambda: forecast(AutoETS(), cases)}, 3)
    ours, theirs = seconds["Auto"] / len(many.train), seconds["AutoETS"] / len(cases.train)
    print(f"    microseconds a series: Auto {1e6 * ours:.1f}, AutoETS {1e6 * theirs:.0f} on one core")
    target("speed-up", theirs / ours, 100)


def weeks():
    """Seasonal(Auto()) on 5,000 series of three years of weeks, with a period of 52.18 beside one of 52"""
    x = series(5000, 157) * (1 + 0.2 * np.sin(2 * np.pi * np.arange(157) / 52.18))
    calls = {period: functools.partial(jg.forecast, jg.Seasonal(AUTO, period), x, 6) for period in (52, 52.18)}
    seconds = medians(calls)
    print(f"    {seconds[52.18]:.3f} s beside {seconds[52]:.3f} s: {seconds[52.18] / seconds[52]:.1f} times as long")


if __name__ == "__main__":
    run(paper, yearly, seasonal, intervals, lengths, taking_off, wrappers, false_seasons, speed, weeks)
