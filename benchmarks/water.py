"""The paper's comparison on its water-supply data: fit 2004 to 2015, and forecast 2016 to 2018."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from statsforecast.models import AutoARIMA
from timing import target

import jaxgrey as jg

SUPPLY = jg.frames.read(Path(__file__).parent.parent / "examples" / "supply.csv")
WATER = SUPPLY["y"][SUPPLY["unique_id"] == "water"].dropna().to_numpy()
TRAIN, TEST = WATER[:12], WATER[12:]
NETWORKS = 20  # from random starts, and averaged, as R's nnetar does


def on_two_lags(regressors):
    """The mean of some regressions of each value on the two before it, standardised, and fed their own forecasts."""
    fitted = [
        TransformedTargetRegressor(make_pipeline(StandardScaler(), one), transformer=StandardScaler()).fit(
            np.c_[TRAIN[:-2], TRAIN[1:-1]], TRAIN[2:]
        )
        for one in regressors
    ]
    path = list(TRAIN)
    for _ in TEST:
        path.append(np.mean([one.predict([path[-2:]]) for one in fitted]))
    return path[len(TRAIN) :]


def paper():
    """MAPE on the water data for 2016 to 2018, beside the paper's Table 6"""
    warnings.simplefilter("ignore")
    networks = [
        MLPRegressor(hidden_layer_sizes=3, activation="logistic", solver="lbfgs", random_state=seed)
        for seed in range(NETWORKS)
    ]
    rows = {
        "IMDE3": (jg.forecast(jg.models.imde(3), TRAIN, 3), 1.32, True),
        "linear regression": (np.polyval(np.polyfit(np.arange(12), TRAIN, 1), np.arange(12, 15)), 14.66, True),
        "ARIMA": (AutoARIMA().forecast(TRAIN, 3)["mean"], 7.76, True),
        "a network of 3 hidden units": (on_two_lags(networks), 11.18, False),
        "support vector regression": (on_two_lags([SVR(gamma=0.5)]), 33.29, False),
    }
    for name, (forecast, printed, same_method) in rows.items():
        what, mape = f"{name} (the paper has {printed})", jg.metrics.mape(TEST, forecast)
        target(what, mape, printed - 0.005, printed + 0.005) if same_method else print(f"  {what:66}{mape:10.3f}")
    chosen = jg.fit(jg.Best([jg.models.imde(k) for k in range(1, 6)]), WATER).params.chosen
    target("the k that Best chooses from IMDE1 to IMDE5", chosen + 1, 3, 3)
