"""The paper's simulation study as one table and a plot: `python examples/simulation.py [plot.png]`.

The paper's text gives the noise as std(x) / sqrt(snr). Its table was made with std(x) / snr^2, and with the same draws
for both variables, so that is what is used here.
"""

import sys

import numpy as np
import pandas as pd

import jaxgrey as jg

system = jg.System([[-0.25, 0.70], [0.75, -0.25]], [1.20, 0.35])
models = {"grey": jg.Grey(outputs=2, initial="consistent"), "matching": jg.IntegralMatching(outputs=2)}
times = {n: np.linspace(0, 5, n) for n in (21, 51, 101)}
noise = {snr: lambda x, snr=snr: x.std(0) / snr**2 for snr in (2.5, 3.5, 5.0)}
studies = jg.monte_carlo(models, system, times, noise=noise, correlation=1, replications=10_000, key=0)

table = pd.DataFrame(studies.table()).eval("mean = truth + bias")
table = table[table["estimand"].str.match("A|eta")]
print(table[["model", "t", "noise", "estimand", "mean", "std", "rmse"]].round(4).to_string(index=False))
print("matching's MAPE at n = 21, snr = 2.5:", *studies["matching", 21, 2.5].mape_in.round(2))
studies.plot("step 10[0]")[0].figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "simulation.png", dpi=90)
