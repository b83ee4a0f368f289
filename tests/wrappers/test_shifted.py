"""A model of shifted data."""

import numpy as np
import oracle
import pytest
from common import close

import jaxgrey as jg


@pytest.mark.parametrize("sign", [1, -1])
def test_the_least_shift_that_passes_the_level_ratio_test(sign):
    x = sign * np.array([[3, 9, 14, 30, 33, 52], [20, 21, 22, 23, 24, 25.0]])
    fit = jg.fit(jg.Shifted(jg.Grey()), x)
    shift = fit.params.adjustment
    assert shift[1] == 0 and jg.diagnose(fit).level_ratio_ok.all()
    assert not jg.diagnose(jg.fit(jg.Grey(), x[0] + 0.999 * shift[0])).level_ratio_ok
    close(fit.forecast(2)[0], oracle.gm11(x[0] + shift[0], 2)[-2:] - shift[0])
    assert "jg.Shifted" in jg.fit(jg.Grey(), x[0]).summary() and "level-ratio" not in fit[0].summary()
