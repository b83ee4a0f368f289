"""`Auto` beside the plain grey models and statsforecast, on the yearly M3 and M1 series and the paper's water data."""

import warnings
from pathlib import Path

import numpy as np
from competitions import HORIZON, accuracy, interval_score, naive_error, yearly
from learn_auto import learn
from statsforecast.models import AutoARIMA, AutoETS, AutoTheta, RandomWalkWithDrift
from timing import medians, run, target

import jaxgrey as jg

SETS = {name: yearly(name) for name in ("M3", "M1")}
WATER = jg.frames.read(Path(__file__).parent.parent / "examples" / "supply.csv", target_col="water")["y"].to_numpy()
MODELS = {"Auto": jg.Auto(), "GM(1,1)": jg.models.gm11(), "IMDE1": jg.models.imde(1), "IMDE3": jg.models.imde(3)}
MODELS |= {"drift": RandomWalkWithDrift(), "AutoETS": AutoETS(), "AutoTheta": AutoTheta(), "AutoARIMA": AutoARIMA()}
LEVELS = [80, 95]
warnings.simplefilter("ignore")


def forecast(model, train):
    if isinstance(model, jg.Model):
        return jg.forecast(model, train, HORIZON)
    return np.array([model.forecast(x, HORIZON)["mean"] for x in train])


def table():
    """mean MASE (sMAPE) on M3 and M1, the same from the last 8 points, and MAPE on the water data for 2016 to 2018"""
    for name, model in MODELS.items():
        scores = [
            accuracy(train, test, forecast(model, [x[-last:] for x in train]))
            for last in (99, 8)
            for train, test in SETS.values()
        ]
        water = jg.metrics.mape(WATER[12:], forecast(model, [WATER[:12]])[0, :3])
        print(f"  {name:10}", *(f"{mase:9.3g} ({smape:.1f})" for mase, smape in scores), f"{water:8.2f}", flush=True)
        if name == "Auto":
            ours = scores
    for label, (mase, _), most in zip(
        ("M3", "M1", "M3, last 8", "M1, last 8"), ours, (2.59, 3.33, 2.85, 3.40), strict=True
    ):
        target(f"Auto's MASE on {label}", mase, most=most)
    target("Auto's sMAPE, the worse of M3 and M1", max(ours[0][1], ours[1][1]), most=16.1)


def intervals():
    """coverage in percent (mean scaled interval score) at 80% and 95%"""
    for (label, (train, test)), slack in zip(SETS.items(), (5, 10), strict=True):
        ets = [AutoETS().forecast(x, HORIZON, level=LEVELS) for x in train]
        ends = {name: jg.interval(jg.fit(MODELS[name], train), HORIZON, LEVELS) for name in ("Auto", "GM(1,1)")}
        ends["AutoETS"] = [
            np.array([[one[f"{side}-{level}"] for one in ets] for level in LEVELS]) for side in ("lo", "hi")
        ]
        scale, found = np.array([naive_error(x) for x in train])[:, None], {}
        for name, (lower, upper) in ends.items():
            scores = [
                np.mean(interval_score(test, lower[i], upper[i], level) / scale) for i, level in enumerate(LEVELS)
            ]
            found[name] = list(zip(100 * ((lower <= test) & (test <= upper)).mean((1, 2)), scores, strict=True))
            print(f"  {label} {name:10}", *(f"{cover:7.1f} ({score:.1f})" for cover, score in found[name]))
        for level, (cover, score), (_, theirs) in zip(LEVELS, found["Auto"], found["AutoETS"], strict=True):
            target(f"{label} at {level}%: Auto's points from nominal", abs(cover - level), most=slack)
            target(f"{label} at {level}%: Auto's score over AutoETS's", score / theirs, most=1)


def cross_check():
    """Auto learnt on one set's training parts: mean MASE (sMAPE) on each set"""
    for learnt in SETS:
        model = learn([learnt])
        scores = {name: accuracy(train, test, forecast(model, train)) for name, (train, test) in SETS.items()}
        print(f"  learnt on {learnt}:", *(f"{name} {mase:.2f} ({smape:.1f})" for name, (mase, smape) in scores.items()))


def speed():
    """Auto on 100,000 of these series, beside AutoETS on each of the 826 distinct ones"""
    train = SETS["M3"][0] + SETS["M1"][0]
    many = [train[i % len(train)] for i in range(100_000)]
    seconds = medians(
        {"Auto": lambda: forecast(MODELS["Auto"], many), "AutoETS": lambda: forecast(MODELS["AutoETS"], train)}, 3
    )
    ours, theirs = seconds["Auto"] / len(many), seconds["AutoETS"] / len(train)
    print(f"    microseconds a series: Auto {1e6 * ours:.1f}, AutoETS {1e6 * theirs:.0f} on one core")
    target("speed-up", theirs / ours, 100)


if __name__ == "__main__":
    run(table, intervals, cross_check, speed)
