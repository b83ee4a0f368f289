"""The checks of a fit."""

import numpy as np
import oracle
import pytest
from common import WATER, close, growing

import jaxgrey as jg
from jaxgrey import models


def test_diagnostics():
    x = [WATER, np.full(6, 5.0), 3.0 ** np.arange(8), [5, 9, 4, 8, 3, 9, 5], [4.0], growing(0, 3)]
    with pytest.warns(jg.FitWarning):
        fit = jg.fit(models.gm11(), x)
    checks = jg.diagnose(fit)
    gap = np.abs(WATER - oracle.gm11(WATER))
    close(checks.relational_degree[0], np.mean((gap.min() + gap.max() / 2) / (gap + gap.max() / 2)))
    close(checks.mape[0], 100 * np.mean(gap / WATER))
    assert (checks.C[1], checks.P[1]) == (0, 1)
    assert checks.grade[[0, 1, 3, 4]].tolist() == [1, 1, 4, 4]
    assert checks.explosive.tolist() == [False, False, True, False, False, False]
    assert checks.trusted.tolist() == [True, True, False, False, False, False]
    summary = fit.summary()
    for words in ("OK: 5", "TOO_SHORT: 1", "(2). Explosive growth", "(5). No degree of freedom", "dy/dt = 0.114402 y"):
        assert words in summary
    assert "trust" not in fit[0].summary()
