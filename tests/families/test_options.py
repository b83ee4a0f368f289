"""The shared options on every family: against NumPy, against the manual's table, and as objects of the user's own."""

import dataclasses
import functools
import re
import runpy

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import ROOT, WATER, close, growing, line_terms, several, slope
from scipy.optimize import linprog
from scipy.special import binom

import jaxgrey as jg
from jaxgrey import core

N, H = 12, 3
K = np.arange(1.0, N + H + 1)
LAG = np.subtract.outer(K, K)
PLAIN = np.tril(np.ones_like(LAG))
EXOG = several(3, N + H, 2)
DRIVERS = {"exog": EXOG[:N], "future_exog": EXOG[N:]}

LeastAbsolute = runpy.run_path(ROOT / "examples" / "new_estimator.py")["LeastAbsolute"]
Adjacent = runpy.run_path(ROOT / "examples" / "new_accumulation.py")["Adjacent"]

# Each accumulation, and its matrix.
SUMS = {
    "fractional": (core.FractionalSum(0.7), np.tril(binom(np.abs(LAG) - 0.3, np.abs(LAG)))),
    "new information": (core.NewInformationSum(0.9), PLAIN * 0.9**LAG),
    "conformable": (core.ConformableSum(0.7), PLAIN * K**-0.3),
    "hausdorff": (core.HausdorffSum(0.7), PLAIN * (K**0.7 - (K - 1) ** 0.7)),
    "damped": (core.DampedSum(0.95), PLAIN * 0.95 ** (1 - K)),
    "own": (Adjacent(0.5), PLAIN + 0.5 * np.eye(len(K))),
}


def own_terms(t, y, u):
    return [y, 1, u[0], u[1] ** 0.5]


# Each family with drivers, and its terms. Grey's ridge is on the same centred columns as this oracle's.
DRIVEN = {
    "grey": (functools.partial(jg.Grey, jg.Inputs()), lambda y, u: [y, *u, 1]),
    "bernoulli": (functools.partial(jg.Bernoulli, 0.3, inputs=jg.Inputs()), lambda y, u: [y, y**0.3, *u]),
    "verhulst": (functools.partial(jg.Verhulst, intercept=True, inputs=jg.Inputs()), lambda y, u: [y, y**2, 1, *u]),
    "equation": (functools.partial(jg.Equation, own_terms, inputs=jg.Inputs()), lambda y, u: own_terms(0, y, u)),
}


@pytest.mark.parametrize(
    "family, name",
    [
        ("grey", "own"),
        ("grey", "damped"),
        ("grey", "new information"),
        ("bernoulli", "hausdorff"),
        ("verhulst", "conformable"),
        ("equation", "fractional"),
    ],
)
def test_all_the_options_at_once_agree_with_numpy(family, name):
    (make, terms), (accumulation, matrix) = DRIVEN[family], SUMS[name]
    model = make(accumulation=accumulation, background=0.4, discount=0.9, ridge=0.01)
    solver = functools.partial(oracle.weighted, discount=0.9, ridge=0.01)
    _, expected = oracle.nonlinear(WATER, H, terms, matrix, EXOG, 0.4, solver)
    close(jg.forecast(model, WATER, H, **DRIVERS), expected[N:], 1e-8)
    if name == "own":
        close(jg.fit(model, WATER, exog=EXOG[:N]).fitted, expected[:N], 1e-8)


def test_a_driven_equation_has_its_parameters_and_its_solution():
    make, terms = DRIVEN["bernoulli"]
    fit, (B, x) = jg.fit(make(), WATER, exog=EXOG[:N]), oracle.nonlinear(WATER, H, terms, PLAIN, EXOG)
    close(fit.params.B, B[1:], 1e-8)
    u = oracle.linear_between(K, PLAIN @ EXOG)
    between = oracle.solve(lambda t, y: [B @ terms(y[0], u(t))], WATER[:1], [1, 2, 3, 3.4])[-1, 0]
    close(fit.response([3.4, 14], future_exog=EXOG[N:]), [between, x[:14].sum()], 1e-8)


@pytest.mark.parametrize("family, method", [("bernoulli", "grey"), ("lotka_volterra", "matching")])
def test_the_coefficient_of_a_driver_is_recovered(family, method):
    t = np.linspace(0, 6, 241)
    driver, start = 2 + np.sin(2 * t), 0 if method == "matching" else 2

    def rate(t, y, first=0):
        push = start + 2 * t + (1 - np.cos(2 * t)) / 2
        if family == "bernoulli":
            return -0.2 * y + 1.5 * y**0.5 + 0.3 * push
        return y * ([0.3, 0.1] + np.array([-0.01, 0.002]) * y[::-1]) + np.array([0.3, -0.1]) * push + first

    eta = np.array([4.0] if family == "bernoulli" else [10.0, 8.0])
    first = eta - rate(0, eta) if method == "matching" else 0
    y = oracle.solve(lambda t, y: rate(t, y, first), eta, t)
    rates = np.array([rate(*pair, first) for pair in zip(t, y, strict=True)])
    x = rates if method == "matching" else oracle.difference(y, t)
    model = (jg.Bernoulli if family == "bernoulli" else jg.LotkaVolterra)(method=method, inputs=jg.Inputs())
    fit = jg.fit(model, x.squeeze(), t=t, exog=driver)
    close(fit.params.B[..., -1], 0.3 if family == "bernoulli" else [0.3, -0.1], 0.03)
    close(fit.fitted, x.squeeze(), 1e-3)


def test_another_sum_is_the_plain_model_of_its_increments():
    make, (accumulation, matrix) = jg.models.gm21, SUMS["fractional"]
    increments = np.linalg.solve(PLAIN, matrix)  # the plain sum of these is the other sum
    plain = jg.fit(make(), increments[:N, :N] @ WATER)
    expected = np.linalg.solve(increments, np.r_[plain.fitted, plain.forecast(H)])
    close(jg.forecast(make(accumulation=accumulation), WATER, H), expected[N:], 1e-7)


def test_the_discount_and_ridge_of_the_other_families_agree_with_numpy():
    y = np.cumsum(WATER)
    z = 0.4 * y[:-1] + 0.6 * y[1:]
    found = jg.fit(jg.models.gm21(discount=0.8, ridge=0.01, background=0.4), WATER).params
    close([found.A, *found.B, found.c], oracle.weighted(np.c_[WATER[1:], z, z**0], np.diff(WATER), 0.8, 0.01))

    kernel = np.exp(-(LAG[:N, :N] ** 2) / 18)
    gram = (kernel[:-1, :-1] + kernel[1:, :-1] + kernel[:-1, 1:] + kernel[1:, 1:]) / 4
    whiten, design = np.linalg.inv(gram + 0.2 * np.diag(0.8 ** (K[1:N] - N))), np.c_[z, z**0]
    found = jg.fit(jg.KRNGM(3.0, discount=0.8, background=0.4), WATER).params
    close([found.A, found.c], np.linalg.solve(design.T @ whiten @ design, design.T @ whiten @ WATER[1:]))


@pytest.mark.parametrize(
    "short, named",
    [
        (jg.models.fgm11(0.7), jg.Grey(accumulation=core.FractionalSum(0.7))),
        (jg.models.agm11(), jg.Grey(background=core.TrendPotency())),
    ],
    ids=["order", "background"],
)
def test_a_short_name_is_its_object(short, named):
    x = growing(1, 3, 12)
    x[1, 9:] = np.nan
    x[2, 4] = x[2, 4] if short.traits.regular_only else np.nan
    close(jg.forecast(named, x, H), jg.forecast(short, x, H))
    assert set(named.traits.tunable) == set(short.traits.tunable)
    assert named.traits.regular_only == short.traits.regular_only


def test_instruments_and_smoothing_on_a_grey_family_agree_with_numpy():
    def terms(y, u=None):
        return [y, y**0.3]

    def design(x):
        return np.transpose(terms(np.cumsum(x)[1:] - x[1:] / 2))

    B, x = oracle.nonlinear(WATER, H, terms, PLAIN)
    for _ in range(4):
        instruments = design(x[:N]).T
        B = np.linalg.solve(instruments @ design(WATER), instruments @ WATER[1:])
        x = oracle.nonlinear(WATER, H, terms, PLAIN, solver=lambda *_, B=B: B)[1]
    close(jg.forecast(jg.Bernoulli(0.3, estimator="instrumental"), WATER, H), x[N:], 1e-8)

    weights = np.exp(-((LAG[:N, :N] / (0.15 * (N - 1))) ** 2) / 4)
    smooth = np.array([np.polyfit(K[:N] - t, WATER, 2, w=w)[-1] for t, w in zip(K, weights, strict=False)])
    B = oracle.weighted(design(smooth), smooth[1:])
    expected = oracle.nonlinear(WATER, H, terms, PLAIN, solver=lambda *_: B)[1]
    close(jg.forecast(jg.Bernoulli(0.3, estimator="two_stage"), WATER, H), expected[N:], 1e-8)


def test_an_estimator_of_ones_own_agrees_with_a_linear_programme():
    design = core.design(jg.Grey(), WATER)
    costs, eye = np.r_[0, 0, np.ones(2 * (N - 1))], np.eye(N - 1)
    bounds = [(None, None)] * 2 + [(0, None)] * (2 * (N - 1))
    least = linprog(costs, A_eq=np.c_[design.matrix, eye, -eye], b_eq=design.target, bounds=bounds).fun
    found = jg.fit(jg.Grey(estimator=LeastAbsolute()), WATER).params
    assert least <= np.abs(design.target - design.matrix @ [found.A, found.c]).sum() < 1.002 * least


class NormalEquations(core.Estimator):
    transposed: bool = eqx.field(static=True, default=False)

    def solve(self, problem):
        weighted = problem.matrix.T * problem.weights[None]
        coefficients = jnp.linalg.solve(weighted @ problem.matrix, weighted @ problem.target)
        return coefficients.T if self.transposed else coefficients


def test_an_estimator_may_give_bare_coefficients_to_a_family_of_ones_own():
    class Gompertz(runpy.run_path(ROOT / "examples" / "new_family.py")["Gompertz"]):
        estimator: core.Estimator | None = None

    close(jg.forecast(Gompertz(estimator=NormalEquations()), WATER, H), jg.forecast(Gompertz(), WATER, H))
    with pytest.raises(ValueError, match=r"coefficients of shape \(2, 1\)"):
        jg.fit(Gompertz(estimator=NormalEquations(True)), WATER)


def test_parts_of_ones_own_work_in_the_callers_units_and_ignore_padding():
    class Logarithmic(core.Accumulation):
        def accumulate(self, x):
            return jnp.cumsum(jnp.log(x), 0)

        def restore(self, y):
            return jnp.exp(jnp.diff(y, axis=0, prepend=0 * y[:1]))

    class Harmonic(core.Background):
        def weights(self, y, series):
            return y[1:] / (y[:-1] + y[1:]) * (jnp.diff(y, axis=0) / jnp.diff(y, axis=0))  # NaN in the padding

    y = np.cumsum(np.log(WATER))
    background = y[1:] / (y[:-1] + y[1:])
    model = jg.Grey(accumulation=Logarithmic(), background=Harmonic())
    close(jg.forecast(model, WATER, H), np.exp(oracle.gm11(np.log(WATER), H, background)[N:]))


def test_a_rule_that_would_be_ignored_is_refused():
    with pytest.raises(TypeError, match=r"subclass jg\.core\.Accumulation itself"):
        type("Mine", (core.CumulativeSum,), {"accumulate": lambda self, x: x})


def test_steps_between_the_times_and_in_the_state():
    def terms(t, y, xp=jnp):
        return [y, xp.floor(t / 2.3), xp.where(y > 200, 2.0, 1.0)]

    fit = jg.fit(jg.Equation(terms), WATER)
    B = np.asarray(fit.params.B, float)
    path = oracle.solve(lambda t, y: [B @ terms(t, y[0], np)], WATER[:1], K)
    close(fit.forecast(H), np.diff(path[:, 0])[-H:], 1e-6)


def test_a_jump_has_a_gradient_only_if_its_moment_is_fixed(x64):
    def both(terms):
        return jax.jit(jax.value_and_grad(lambda x: jg.forecast(jg.Equation(terms), x, 2).sum()))

    fixed, direction = both(lambda t, y: [y, jnp.where(t > 3.2, 1.0, 0.5)]), np.cos(K[:N])
    close(fixed(WATER)[1] @ direction, slope(lambda x: fixed(x)[0], WATER, direction, 1e-2), 1e-3)
    moving = both(lambda t, y: [y, jnp.where(y > 100, 1.0, 0.5)])
    assert np.isnan(moving(WATER)[1]).all() and np.isfinite(moving(WATER / 100)[1]).all()  # which never gets there


# ---- The manual's table

COLUMNS = {
    "Grey": jg.Grey,
    "IntegralMatching": jg.IntegralMatching,
    "Bernoulli": jg.Bernoulli,
    "Verhulst": jg.Verhulst,
    "LotkaVolterra": jg.LotkaVolterra,
    "Equation": lambda **options: jg.Equation(own_terms if "inputs" in options else line_terms, **options),
    "KRNGM": jg.KRNGM,
    "KGM": jg.KGM,
    "gm21": jg.models.gm21,
    "dgm21": jg.models.dgm21,
}
VALUES = {
    "background": 0.4,
    "accumulation": core.DampedSum(0.95),
    "order": 0.9,
    "weight": 0.95,
    "accumulate": False,
    "estimator": "two_stage",
    "discount": 0.8,
    "ridge": 0.01,
    "inputs": jg.Inputs(),
    "growth": (-1, 0.05),
}


def table():
    """Whether each option goes with each family, as the manual has it."""
    page = (
        (ROOT / "docs" / "equations.md").read_text(encoding="utf-8").split("## Which option goes with which family")[1]
    )
    head, _, *rows = (line.strip("|").split("|") for line in re.search(r"(\|.*\n)+", page)[0].splitlines())
    return {
        (family, option): cell.strip().startswith("yes")
        for row in rows
        for option in re.findall(r"`(\w+)", row[0])
        for families, cell in zip(head[1:], row[1:], strict=True)
        for family in re.findall(r"`(\w+)`", families)
    }


def test_the_table_has_every_family_and_option_and_says_which_are_refused():
    assert set(table()) == {(family, option) for family in COLUMNS for option in VALUES}
    for (family, option), taken in table().items():
        if taken:
            model = COLUMNS[family](**{option: VALUES[option]})
            assert eqx.tree_equal(dataclasses.replace(model), model)
        else:
            with pytest.raises((TypeError, ValueError), match=r"\. .*(jg\.|=|np\.diff)"):  # a reason, and then advice
                COLUMNS[family](**{option: VALUES[option]})


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: jg.Bernoulli(method="matching", order=0.5), 'Use method="grey"'),
        (lambda: jg.Equation(own_terms, "matching", inputs=jg.Inputs(power=2)), 'Use method="grey"'),
        (lambda: jg.Bernoulli(method="matching", background=core.TrendPotency()), 'Use method="grey"'),
        (lambda: jg.IntegralMatching(estimator=core.TwoStage(), bandwidth=0.5), "give an object its own"),
        (lambda: jg.Grey(order=0.5, accumulation=core.DampedSum()), "give one at most"),
        (lambda: jg.Grey(accumulate=core.DampedSum()), "as accumulation="),
        (lambda: jg.Grey(estimator="huber"), "must be one of"),
        (lambda: jg.Bernoulli(inputs=jg.Polynomial(1)), r"such as jg\.Inputs"),
        (lambda: jg.Bernoulli(bandwidth=0.2), r"jg\.core\.TwoStage"),
        (lambda: jg.Bernoulli(discont=0.2), "unexpected keyword argument 'discont'"),
        (lambda: jg.models.cfgm11(accumulation=core.DampedSum()), "to gm11 instead"),
        (lambda: jg.fit(jg.Bernoulli(), WATER, exog=EXOG[:N]), "as inputs="),
    ],
)
def test_a_refusal_says_what_to_do(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_an_infinite_growth_bound_is_open_only_on_its_own_side():
    assert jg.Grey(growth=(-np.inf, np.inf)).growth.tolist() == jg.Grey(growth=(None, None)).growth.tolist()
    for growth in [(np.inf, 0.1), (0.1, -np.inf)]:
        with pytest.raises(ValueError, match="growth must be finite"):
            jg.Grey(growth=growth)
