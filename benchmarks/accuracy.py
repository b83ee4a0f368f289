"""`Auto` and `Seasonal` beside the plain grey models and statsforecast.

Set WORLD_BANK to the path of the file that `world_bank.py` describes, to add its held-out indicators.
"""

import os
import warnings

import numpy as np
import world_bank
from competitions import PERIODS, competition
from statsforecast.models import AutoARIMA, AutoETS, AutoTheta, RandomWalkWithDrift, SeasonalNaive
from timing import medians, run, target
from water import paper

import jaxgrey as jg

PATH = os.environ.get("WORLD_BANK")
SETS = {name: competition(name) for name in ("M3", "M1")}
SETS |= {"World Bank": world_bank.windows(PATH, held_out=True)} if PATH else {}
AUTO, GM = jg.Auto(), jg.models.gm11()
LEVELS = [80, 95]
# What the first release's `Auto` scores here: its intervals at each level, and its MASE on the World Bank windows.
FIRST_SCORES, FIRST_MASE = {"M3": (12.92, 20.45), "M1": (18.17, 37.00), "World Bank": (12.60, 22.92)}, 2.130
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
    models = {"Auto": AUTO, "GM(1,1)": GM, "IMDE1": jg.models.imde(1), "IMDE3": jg.models.imde(3)}
    models |= {"drift": RandomWalkWithDrift(), "AutoETS": AutoETS(), "AutoTheta": AutoTheta(), "AutoARIMA": AutoARIMA()}
    scores = {}
    show("", sets)
    for name, model in models.items():
        found = {label: forecast(model, cases) for label, cases in sets.items() if takes(model, cases)}
        scores[name] = {label: (sets[label].mase(own), sets[label].smape(own)) for label, own in found.items()}
        show(name, ("{:.3g} ({:.1f})".format(*scores[name][label]) if label in found else "-" for label in sets))
    ours = scores["Auto"]
    for label, most in {"M3": 2.55, "M1": 3.33, "M3, last 8": 2.85, "M1, last 8": 3.40}.items():
        target(f"Auto's MASE on {label}", ours[label][0], most=most)
    target("Auto's sMAPE, the worse of M3 and M1", max(ours["M3"][1], ours["M1"][1]), most=16.1)
    if PATH:
        target("Auto's MASE on the World Bank windows", ours["World Bank"][0], most=FIRST_MASE)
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
        show(
            f"{span}, {len(cases.train)} series", (f"{cases.covered(*ends).mean():.1f}" for ends in limits(AUTO, cases))
        )


def speed():
    """Auto on 100,000 of the yearly M3 series, beside AutoETS on each of the 645 distinct ones"""
    cases = SETS["M3"]
    many = cases._replace(train=[cases.train[i % len(cases.train)] for i in range(100_000)])
    seconds = medians({"Auto": lambda: forecast(AUTO, many), "AutoETS": lambda: forecast(AutoETS(), cases)}, 3)
    ours, theirs = seconds["Auto"] / len(many.train), seconds["AutoETS"] / len(cases.train)
    print(f"    microseconds a series: Auto {1e6 * ours:.1f}, AutoETS {1e6 * theirs:.0f} on one core")
    target("speed-up", theirs / ours, 100)


if __name__ == "__main__":
    run(paper, yearly, seasonal, intervals, lengths, speed)
