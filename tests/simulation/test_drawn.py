"""A truth for each replication."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import close

import jaxgrey as jg

T, H = np.arange(10.0), 3
OPTIONS = {"noise": 0.2, "key": 1, "replications": 50}


def random_rate(key, t):
    return jg.System(0.1 + 0.03 * jax.random.normal(key), 20.0)


def random_walk(key, t):
    return 20 + t + jax.vmap(lambda i: jax.random.normal(jax.random.fold_in(key, i)))(jnp.arange(len(t))).cumsum()


@pytest.mark.parametrize("draw", [random_rate, random_walk])
def test_bias_and_errors_are_against_each_replications_own_truth(draw):
    truth = jg.simulate(jg.Drawn(draw), np.arange(10.0 + H), key=1, replications=50)
    x = jg.simulate(jg.Drawn(draw), T, **OPTIONS)
    assert truth[:, -1].std() > 2 and np.std(x - truth[:, :10]) == pytest.approx(0.2, rel=0.1)
    assert abs(np.corrcoef(truth[:, 1], (x - truth[:, :10])[:, 0])[0, 1]) < 0.4
    study = jg.monte_carlo(jg.Grey(), jg.Drawn(draw), T, horizon=H, block_size=16, **OPTIONS)
    errors = 100 * np.abs(np.array([oracle.gm11(one, H) for one in x]) / truth - 1)
    close([study.mape_in, *study.ape_by_step], [errors[:, :10].mean(), *errors[:, 10:].mean(0)])
    if draw is random_walk:
        assert study.bias is None
    else:
        A, params = np.log(truth[:, 1] / 20), jg.fit(jg.Grey(), x).params
        close([study.bias.A, study.bias.c], [np.mean(params.A - A), np.mean(params.c - (20 - 20 * A))], 1e-8)


def test_a_truth_that_is_not_finite_fails_its_replication_alone():
    truth = jg.Drawn(lambda key, t: jnp.where((jax.random.uniform(key) < 0.3) & (t > 11), jnp.nan, 20 + t))
    with pytest.warns(jg.FitWarning, match="not finite in replications"):
        bad = np.isnan(jg.simulate(truth, np.arange(13.0), **OPTIONS)).any(1).sum()
    with pytest.warns(jg.FitWarning, match="failed"):
        study = jg.monte_carlo(jg.Grey(), truth, T, horizon=H, **OPTIONS)
    assert study.failures == bad > 0 and np.isfinite(study.mape_out)


def test_a_variable_that_it_reads_takes_effect():
    sizes = [1.0]
    truth = jg.Drawn(lambda key, t: sizes[0] * random_walk(key, t))
    first = jg.simulate(truth, T, key=0, replications=3)
    sizes[0] = 2.0
    close(jg.simulate(truth, T, key=0, replications=3), 2 * first)


def test_wrong_draws_are_refused():
    with pytest.raises(TypeError, match="function of"):
        jg.Drawn(3)
    with pytest.raises(ValueError, match="each of the 10 times"):
        jg.simulate(jg.Drawn(lambda key, t: t[1:]), T, key=0)
    with pytest.raises(TypeError, match="needs a key"):
        jg.simulate(jg.Drawn(random_walk), T)
