"""The models in plain NumPy and SciPy, straight from their equations: no scaling, and an ODE solver for responses."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.integrate import cumulative_simpson, cumulative_trapezoid, quad_vec, solve_ivp
from scipy.linalg import expm


def solve(rate, start, times):
    """The solution at each time, restarted at each so that kinks in the forcing do no harm."""
    states = [np.asarray(start, float)]
    for span in pairwise(times):
        states.append(solve_ivp(rate, span, states[-1], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1])
    return np.array(states)


def lstsq(design, target):
    norms = np.linalg.norm(design, axis=0)
    return (np.linalg.lstsq(design / norms, target, rcond=None)[0] / norms[:, None]).T


def cusum(x, t):
    return np.cumsum(np.r_[1, np.diff(t)][:, None] * x, 0)


def difference(y, t):
    return np.r_[y[:1], np.diff(y, axis=0) / np.diff(t)[:, None]]


def integral(x, t, rule):
    if rule == "rectangle":
        return cusum(x, t) - x[0]
    return (cumulative_simpson if rule == "simpson" else cumulative_trapezoid)(x, x=t, axis=0, initial=0)


def linear_between(t, values):
    return lambda s: np.array([np.interp(s, t, column) for column in values.T])


def _anchored(A, force, initial, observed, times):
    """The path over all times under an initial-value strategy."""
    n = len(observed)
    forced = solve(lambda s, w: A @ w + force(s), np.zeros(len(A)), times)
    free = np.array([expm(A * (s - times[0])) for s in times])
    if not isinstance(initial, str):
        eta = np.broadcast_to(initial, len(A))
    elif initial == "least_squares":
        eta = lstsq(np.concatenate(free[:n]), (observed - forced[:n]).reshape(-1, 1))[0]
    else:
        k = 0 if initial == "first" else n - 1
        eta = np.linalg.solve(free[k], observed[k] - forced[k])
    return eta, free @ eta + forced


def grey(x, times, u, background=0.5, initial="first", intercept=True, sampling="trapezoid"):
    """x is (n, d), `times` runs on through the forecast, and u maps a time to a vector."""
    (n, d), t = x.shape, times[: len(x)]
    y, weight = cusum(x, t), np.broadcast_to(background, n - 1)[:, None]
    sample = {
        "trapezoid": lambda a, b: (u(a) + u(b)) / 2,
        "right": lambda a, b: u(b),
        "exact": lambda a, b: quad_vec(u, a, b, epsrel=1e-13)[0] / (b - a) if len(u(a)) else u(a),
    }[sampling]
    rows = np.array([sample(a, b) for a, b in pairwise(t)])
    found = lstsq(np.c_[weight * y[:-1] + (1 - weight) * y[1:], rows, np.ones((n - 1, int(intercept)))], x[1:])
    A, B, c = found[:, :d], found[:, d : d + rows.shape[1]], found[:, -1] * intercept
    if isinstance(initial, str) and initial == "consistent":
        initial = np.linalg.solve(np.eye(d) - A, c + B @ u(t[0]))
    eta, path = _anchored(A, lambda s: B @ u(s) + c, initial, y, times)
    return SimpleNamespace(A=A, B=B, c=c, eta=eta, path=path, values=difference(path, times))


def matching(x, times, u, du, initial="estimated", quadrature="trapezoid"):
    (n, d), t = x.shape, times[: len(x)]
    design = np.c_[integral(x, t, quadrature), np.array([u(s) - u(t[0]) for s in t]), np.ones(n)]
    found = lstsq(design[1:], x[1:])
    A, B = found[:, :d], found[:, d:-1]
    initial = found[:, -1] if isinstance(initial, str) and initial == "estimated" else initial
    eta, path = _anchored(A, lambda s: B @ du(s), initial, x, times)
    return SimpleNamespace(A=A, B=B, eta=eta, path=path, values=path)


def gm11(x, horizon=0, background=0.5, initial=None):
    """Fitted values and forecasts of GM(1,1) on a unit grid, by the textbook formula."""
    y = np.cumsum(x)
    z = background * y[:-1] + (1 - background) * y[1:]
    a, b = np.linalg.lstsq(np.c_[z, np.ones(len(z))], x[1:], rcond=None)[0]
    eta = x[0] if initial is None else initial
    return np.diff((eta + b / a) * np.exp(a * np.arange(len(x) + horizon)) - b / a, prepend=0)


def weighted(design, target, discount=1.0, ridge=0.0):
    """Coefficients under a discount by age and a ridge on the standardised columns, by the normal equations."""
    w = discount ** np.arange(len(design))[::-1]
    centred = design - (np.ptp(design, axis=0) == 0).any() * np.average(design, 0, w)
    return np.linalg.solve(design.T * w @ design + ridge * np.diag(w @ centred**2), design.T * w @ target)


def nonlinear(x, horizon, terms, summing, drivers=None, background=0.5, solver=weighted):
    """dy/dt = B . terms(y, u) on a unit grid, for y = summing @ x. Returns B, and x from the first time on."""
    n, times = len(x), np.arange(1.0, len(x) + horizon + 1)
    y, u = summing[:n, :n] @ x, summing @ (np.zeros((len(times), 1)) if drivers is None else drivers)
    z, middle = background * y[:-1] + (1 - background) * y[1:], (u[:-1] + u[1:]) / 2
    B = solver(np.array([terms(*pair) for pair in zip(z, middle, strict=False)]), np.diff(y))
    path = solve(lambda t, y: [B @ terms(y[0], linear_between(times, u)(t))], y[:1], times)[:, 0]
    return B, np.linalg.solve(summing, path)
