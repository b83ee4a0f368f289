"""Panels of related series: each is one of the World Bank's indicators (CC BY 4.0) in many countries, cut at one year.

The files have the layout that `world_bank.py` describes.
"""

import zlib

import numpy as np
import pandas as pd
from world_bank import HORIZON

FEWEST = 30  # countries in a panel


def tables(path, held_out=None):
    """Each indicator's countries by years. `held_out` takes every fourth indicator, or else the others."""
    groups = pd.read_csv(path, index_col=["indicator", "country"]).groupby("indicator")
    return {name: own.to_numpy() for k, (name, own) in enumerate(groups) if held_out in (None, k % 4 == 3)}


def countries(table, held_out):
    """Every third row of a table, or else the others."""
    return table[(np.arange(len(table)) % 3 == 2) == held_out]


def panels(tables, n, cuts=2):
    """For some years of each indicator, n past values and the next five, in each country whose values mostly change."""
    for name, table in tables.items():
        whole = np.lib.stride_tricks.sliding_window_view(table, n + HORIZON, axis=1)
        usable = ~np.isnan(whole).any(2) & ((np.diff(whole[..., :n]) != 0).mean(2) > 0.5)
        years = np.flatnonzero(usable.sum(0) >= FEWEST)
        for year in np.random.default_rng(zlib.crc32(name.encode())).permutation(years)[:cuts]:
            yield whole[usable[:, year], year, :n], whole[usable[:, year], year, n:]


def mixed(cuts, size, seed=0):
    """The same series, dealt at random into panels of unrelated ones."""
    past, future = (np.concatenate(part) for part in zip(*cuts, strict=True))
    order = np.random.default_rng(seed).permutation(len(past))
    return [(past[rows], future[rows]) for rows in np.array_split(order, len(past) // size)]


def mase(forecast, past, future):
    """Each series' MASE, capped at 50."""
    errors = np.abs(forecast - future).mean(1) / np.abs(np.diff(past)).mean(1)
    return np.minimum(np.nan_to_num(errors, nan=50), 50)
