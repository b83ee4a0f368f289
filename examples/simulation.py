"""The paper's simulation table and box plots: `python examples/simulation.py [plot.png]`.

The paper's text gives the noise as std(x) / sqrt(snr). Its table was made with std(x) / snr^2, and with the same draws
for both variables, so that is what is used here.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxgrey as jg

system = jg.System([[-0.25, 0.70], [0.75, -0.25]], [1.20, 0.35])
models = {"grey": jg.Grey(outputs=2, initial="consistent"), "integral matching": jg.IntegralMatching(outputs=2)}
ratios = (2.5, 3.5, 5.0)

figure, axes = plt.subplots(3, 4, figsize=(12, 7.5), sharex=True, layout="constrained")
names = ("a11", "a12", "a21", "a22", "grey eta1", "grey eta2", "matching eta1", "matching eta2")
print("  n  snr" + "".join(f"{name:>16}" for name in names))
for row, n in zip(axes, (21, 51, 101), strict=True):
    t = np.linspace(0, 5, n)
    for place, snr in enumerate(ratios):
        noise = jg.simulate(system, t).std(0) / snr**2
        studies = jg.monte_carlo(models, system, t, noise=noise, correlation=1, replications=10_000, horizon=10, key=0)
        grey, matching = studies.values()
        means, sds = (
            np.r_[m.A.ravel(), g.eta, m.eta] for g, m in [(grey.mean, matching.mean), (grey.std, matching.std)]
        )
        print(f"{n:3}{snr:5}" + "".join(f"{mean:9.3f}({sd:.3f})" for mean, sd in zip(means, sds, strict=True)))
        for k, (name, study) in enumerate(studies.items()):
            quantiles = np.concatenate(study.quantile([0.05, 0.25, 0.5, 0.75, 0.95]), 1)
            for ax, values in zip(row, quantiles.T, strict=True):
                box = dict(zip(("whislo", "q1", "med", "q3", "whishi"), values, strict=True))
                style = {"patch_artist": True, "boxprops": {"facecolor": f"C{k}"}, "medianprops": {"color": "black"}}
                ax.bxp([box], [place + 0.36 * k - 0.18], 0.3, showfliers=False, label=None if place else name, **style)
    row[0].set_ylabel(f"MAPE (%), n = {n}")
for ax, title in zip(axes[0], ("fit, x1", "fit, x2", "10 steps ahead, x1", "10 steps ahead, x2"), strict=True):
    ax.set_title(title)
for ax in axes[-1]:
    ax.set_xticks(range(3), [f"snr {snr}" for snr in ratios])
axes[0, 0].legend(title="whiskers: 5% to 95%")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "simulation.png", dpi=110)
