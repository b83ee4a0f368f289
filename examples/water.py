"""The paper's comparison on China's water supply, then a million series at once."""

import time

import numpy as np

import jaxgrey as jg

# Other water supplies in billions of cubic metres, 2004 to 2018 (National Bureau of Statistics of China).
water = np.array([17.2, 21.96, 22.7, 25.7, 28.74, 31.16, 33.12, 44.8, 44.6, 49.94, 57.46, 64.5, 70.85, 81.2, 86.4])
train, test = water[:12], water[12:]

models = {f"IMDE{k}": jg.models.imde(k) for k in range(1, 6)}
# The paper's column starts from 21.5509. Its own formula, initial="consistent", gives 21.0000.
models["GPM(1,1,2)"] = jg.models.gpm(2, initial=21.5509)
fits = [jg.fit(model, train) for model in models.values()]
values = np.array([np.r_[fit.fitted, fit.forecast(5)] for fit in fits])


def row(label, numbers):
    # Rounded as the paper's table is: to four decimals, then half up to two.
    print(f"{label:9}" + "".join(f"{round(number, 4) + 1e-9:12.2f}" for number in numbers))


print(f"{'year':9}" + "".join(f"{name:>12}" for name in models))
for year, numbers in enumerate(values.T, 2004):
    row(str(year), numbers)
row("MAPE in", jg.metrics.mape(train, values[:, :12]))
row("MAPE out", jg.metrics.mape(test, values[:, 12:15]))
print(f"\n{fits[2].summary()}\n")

batch = train * np.random.default_rng(0).normal(1, 0.02, (1_000_000, 12))
jg.forecast(models["IMDE3"], batch, 6)  # the first call compiles
start = time.perf_counter()
jg.forecast(models["IMDE3"], batch, 6)
seconds = time.perf_counter() - start
print(f"IMDE3 fitted and forecast {len(batch):,} series in {seconds:.3f} s: {len(batch) / seconds:,.0f} a second")
