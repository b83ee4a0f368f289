"""The paper's comparison on China's water supply, then a million series at once."""

import time

import numpy as np
import pandas as pd

import jaxgrey as jg

# Other water supplies in billions of cubic metres, 2004 to 2018 (National Bureau of Statistics of China).
water = np.array([17.2, 21.96, 22.7, 25.7, 28.74, 31.16, 33.12, 44.8, 44.6, 49.94, 57.46, 64.5, 70.85, 81.2, 86.4])
models = {f"IMDE{k}": jg.models.imde(k) for k in range(1, 6)}
# The paper's column starts from 21.5509. Its own formula, initial="consistent", gives 21.0000.
models |= {"GPM(1,1,2)": jg.models.gpm(2, initial=21.5509), "line": jg.models.linear_trend()}
case = jg.frames.holdout(models, pd.DataFrame({"ds": range(2004, 2019), "y": water}), test=3, id_col=None)

# The paper's table goes on to 2020, and is rounded to four decimals, then half up to two.
fits = {name: jg.fit(model, water[:12]) for name, model in models.items()}
beyond = pd.DataFrame({name: fit.forecast(5)[3:] for name, fit in fits.items()}, [2019, 2020])
table = pd.concat([case.table().set_index("ds")[list(models)], beyond]).rename_axis(None)
print((table.round(4) + 1e-9).round(2).to_string())
print(case.scores().round(2).drop(columns="p_value").to_string(index=False))
print(f"\nIMDE3, with t = 1 in 2004: {fits['IMDE3'].formula()}\n")

batch = water[:12] * np.random.default_rng(0).normal(1, 0.02, (1_000_000, 12))
jg.forecast(models["IMDE3"], batch, 6)  # the first call compiles
start = time.perf_counter()
jg.forecast(models["IMDE3"], batch, 6)
seconds = time.perf_counter() - start
print(f"IMDE3 fitted and forecast {len(batch):,} series in {seconds:.3f} s: {len(batch) / seconds:,.0f} a second")
