"""The linear forms against an independent SciPy oracle, for every forcing and strategy."""

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import close, several
from scipy.optimize import lsq_linear

import jaxgrey as jg

N, H, W = 14, 3, 2 * np.pi / 5.3

# Each forcing with u and u' in NumPy.
FORCINGS = {
    "none": (None, lambda t: np.zeros(0), lambda t: np.zeros(0)),
    "line": (jg.Polynomial(1), lambda t: np.array([t]), lambda t: np.ones(1)),
    "cubic": (jg.Polynomial(3), lambda t: t ** np.arange(1, 4), lambda t: np.arange(1, 4) * t ** np.arange(3)),
    "power": (jg.Power(1.4), lambda t: np.array([t**1.4]), lambda t: np.array([1.4 * t**0.4])),
    "fourier": (
        jg.Fourier(5.3, 2),
        lambda t: np.array([f(k * W * t) for k in (1, 2) for f in (np.sin, np.cos)]),
        lambda t: np.array([k * W * v for k in (1, 2) for v in (np.cos(k * W * t), -np.sin(k * W * t))]),
    ),
    "basis": (
        jg.Basis(lambda t: jnp.array([jnp.log1p(t), jnp.cos(2 * t)])),
        lambda t: np.array([np.log1p(t), np.cos(2 * t)]),
        lambda t: np.array([1 / (1 + t), -2 * np.sin(2 * t)]),
    ),
}
PER_INTERVAL = np.linspace(0.3, 0.7, N - 1)
# Between them, the cases have each forcing and each value of each option.
GREY = [
    ("none", 3, {"initial": "least_squares"}),
    ("cubic", 1, {"sampling": "exact", "background": PER_INTERVAL, "intercept": False, "initial": 2.5}),
    ("power", 1, {"sampling": "exact", "initial": "consistent"}),
    ("line+inputs", 2, {"sampling": "right", "initial": "last"}),
]
MATCHING = [
    ("line", 2, {"quadrature": "rectangle", "initial": "least_squares"}),
    ("fourier", 1, {"quadrature": "simpson", "initial": "first"}),
    ("basis+inputs", 1, {"initial": "last"}),
]


def cases(table):
    return pytest.mark.parametrize("kind, d, options", table, ids=[f"{k}-{d}-{'-'.join(o)}" for k, d, o in table])


def compare(form, kind, d, options):
    """A regular and two irregular series, as one batch."""
    rng = np.random.default_rng(d)
    x = np.stack([several(seed, N, d) for seed in range(3)])
    times = np.stack([np.arange(1.0, N + H + 1), *np.cumsum(rng.uniform(0.5, 1.3, (2, N + H)), 1)])
    drivers = rng.uniform(0, 2, (3, N + H, 2))
    forcing, u, du = FORCINGS[kind.replace("+inputs", "").replace("inputs", "none")]
    given, future = {}, {}
    if "inputs" in kind:
        forcing = forcing + jg.Inputs() if forcing else jg.Inputs()
        given, future = {"exog": drivers[:, :N]}, {"future_exog": drivers[:, N:]}
    fit = jg.fit(form(forcing, outputs=d, **options), x, t=times[:, :N], **given)
    values = np.concatenate([fit.fitted, fit.forecast(future_t=times[:, N:], **future)], 1)
    for i, t in enumerate(times):
        known = drivers[i, :, : 2 * ("inputs" in kind)]
        if form is jg.Grey:
            U = oracle.linear_between(t, oracle.cusum(known, t))
            expected = oracle.grey(x[i], t, lambda s, U=U: np.r_[u(s), U(s)], **options)
            close(fit.params.c[i], expected.c)
        else:
            U = oracle.linear_between(t[:N], oracle.integral(known[:N], t[:N], options.get("quadrature", "trapezoid")))
            dU = oracle.linear_between(t, known)
            expected = oracle.matching(
                x[i], t, lambda s, U=U: np.r_[u(s), U(s)], lambda s, dU=dU: np.r_[du(s), dU(s)], **options
            )
        for name in ("A", "B", "eta"):
            close(getattr(fit.params, name)[i], getattr(expected, name))
        close(values[i], expected.values)


@cases(GREY)
@pytest.mark.filterwarnings("ignore:.*longer span")
def test_grey(kind, d, options):
    compare(jg.Grey, kind, d, options)


@cases(MATCHING)
def test_integral_matching(kind, d, options):
    compare(jg.IntegralMatching, kind, d, options)


def test_response_between_and_far_beyond_the_samples():
    kind = "basis"
    forcing, u, _ = FORCINGS[kind]
    x, t, asked = several(0, N, 1), np.arange(1.0, N + 1), np.array([1, 2.5, 13.9, 60])
    found = oracle.grey(x, t, u)
    expected = oracle.solve(lambda s, y: found.A @ y + found.B @ u(s) + found.c, found.eta, asked)
    np.testing.assert_allclose(jg.fit(jg.Grey(forcing), x[:, 0]).response(asked), expected[:, 0], rtol=1e-9)


def test_response_with_drivers_ends_where_they_do():
    x, t, drivers = several(0, N, 1), np.arange(1.0, N + 3), several(5, N + 2, 2)
    U = oracle.linear_between(t, oracle.cusum(drivers, t))
    found, fit = oracle.grey(x, t, U), jg.fit(jg.Grey(jg.Inputs()), x[:, 0], exog=drivers[:N])
    expected = oracle.solve(lambda s, y: found.A @ y + found.B @ U(s) + found.c, found.path[N], [N + 1, N + 1.25])
    close(fit.response(N + 1.25, future_exog=drivers[N:]), expected[1, 0])
    with pytest.raises(jg.FitError, match="driver is missing"):
        fit.response(N + 1.25)


def test_a_power_from_time_zero():
    x, t = several(1, N, 1), np.arange(N + H, dtype=float)
    expected = oracle.grey(x, t, lambda s: np.array([np.sqrt(s)]))
    close(jg.forecast(jg.Grey(jg.Power(0.5)), x[:, 0], H, t=t[:N]), expected.values[N:, 0])


def test_regularisers():
    x, t = several(2, N, 1), np.arange(1.0, N + 1)
    design, target = np.c_[np.ones(N), t - 1, oracle.integral(x, t, "trapezoid")][1:], x[1:, 0]
    weights = 0.8 ** (N - t[1:])
    centred = design - np.average(design, 0, weights)
    rows = np.r_[np.sqrt(weights)[:, None] * design, np.diag(np.sqrt(0.01 * weights @ centred**2))]
    for low, high in [(-9, 9), (0.2, 0.3), (-0.9, -0.8)]:
        bounds = ([-np.inf, -np.inf, low], [np.inf, np.inf, high])
        expected = lsq_linear(rows, np.r_[np.sqrt(weights) * target, 0, 0, 0], bounds, method="bvls").x
        found = jg.fit(jg.models.imde(2, growth=(low, high), discount=0.8, ridge=0.01), x[:, 0]).params
        close([found.eta, *found.B, found.A], expected)
