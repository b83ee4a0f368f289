"""Other ways to fit and forecast the same models, on a unit grid and without checks, gaps or statuses."""

import functools
import math

import jax
import jax.numpy as jnp
import numba
import numpy as np

CHUNK = 1024  # series that a Numba thread takes with one set of work arrays


@functools.partial(jax.jit, static_argnums=(1, 2))
@functools.partial(jax.vmap, in_axes=(0, None, None))
def plain_jax(x, degree, horizon):
    """Integral matching on (n, d), by `lstsq` and the exponential of the augmented matrix."""
    n, d = x.shape
    t = jnp.arange(1.0, n)
    design = jnp.column_stack([jnp.cumsum((x[1:] + x[:-1]) / 2, 0), *(t**k for k in range(degree + 1))])
    found = jnp.linalg.lstsq(design, x[1:])[0].T
    # The state is x followed by 1, t, ..., t^(degree - 1).
    system = jnp.zeros((d + degree, d + degree)).at[:d, :d].set(found[:, :d])
    if degree:
        system = system.at[:d, d:].set(found[:, d + 1 :] * jnp.arange(1, degree + 1))
        system = system.at[d:, d:].set(jnp.diag(jnp.arange(1.0, degree), -1))
    step = jax.scipy.linalg.expm(system)
    start = jnp.concatenate([found[:, d], jnp.eye(1, degree)[0]])
    return jax.lax.scan(lambda state, _: (step @ state,) * 2, start, length=n - 1 + horizon)[1][n - 1 :, :d]


def numpy_imde1(x, horizon):
    """IMDE1 in closed form, in chunks that stay in cache."""
    n, out = x.shape[1], np.empty((len(x), horizon))
    integrate = np.cumsum(np.eye(n, n - 1) + np.eye(n, n - 1, -1), 1) / 2
    mean, steps = integrate.mean(1), np.arange(n, n + horizon)
    for i in range(0, len(x), 4096):
        part = x[i : i + 4096]
        w = part @ (integrate - mean[:, None])
        a = np.einsum("ij,ij->i", w, part[:, 1:]) / np.einsum("ij,ij->i", w, w)
        eta = part[:, 1:] @ np.full(n - 1, 1 / (n - 1)) - a * (part @ mean)
        np.multiply(eta[:, None], np.exp(a[:, None] * steps), out=out[i : i + 4096])
    return out


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _closed_form(x, out, grey):
    n = x.shape[1]
    for i in numba.prange(len(x)):
        w = sw = sx = sww = swx = 0.0
        for k in range(1, n):
            w += 0.5 * (x[i, k - 1] + x[i, k])
            sw += w
            sx += x[i, k]
            sww += w * w
            swx += w * x[i, k]
        a = ((n - 1) * swx - sw * sx) / ((n - 1) * sww - sw * sw)
        value, ratio = (sx - a * sw) / (n - 1), math.exp(a)
        if grey:  # by Proposition 1, GM(1,1) has the same a; its values are means over a step
            value = (value + 0.5 * a * x[i, 0]) * ((1 - 1 / ratio) / a if abs(a) > 1e-8 else 1.0)
        value *= ratio ** (n - 1)
        for k in range(out.shape[1]):
            value *= ratio
            out[i, k] = value


def numba_closed_form(x, horizon, grey=False):
    """IMDE1 or GM(1,1), in one pass over each series."""
    out = np.empty((len(x), horizon))
    _closed_form(x, out, grey)
    return out


@numba.njit(fastmath=True, inline="always")
def _product(a, b, out, size):
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@numba.njit(fastmath=True, error_model="numpy")
def _exponential(z, out, z2, z3, work):
    """Scaling and squaring, with a Taylor polynomial of degree 11 by Horner's rule in z^3."""
    size, norm = len(z), 0.0
    for i in range(size):
        row = 0.0
        for j in range(size):
            row += abs(z[i, j])
        norm = max(norm, row)
    squarings, scale = 0, 1.0
    while norm * scale > 0.25 and squarings < 60:
        squarings, scale = squarings + 1, scale / 2
    for i in range(size):
        for j in range(size):
            z[i, j] *= scale
            work[i, j] = 0.0
    _product(z, z, z2, size)
    _product(z2, z, z3, size)
    for c0, c1, c2 in (
        (1 / 362880, 1 / 3628800, 1 / 39916800),
        (1 / 720, 1 / 5040, 1 / 40320),
        (1 / 6, 1 / 24, 1 / 120),
        (1.0, 1.0, 0.5),
    ):
        for i in range(size):
            for j in range(size):
                out[i, j] = work[i, j] + c1 * z[i, j] + c2 * z2[i, j]
            out[i, i] += c0
        if c0 < 1:
            _product(out, z3, work, size)
    for _ in range(squarings):
        _product(out, out, work, size)
        for i in range(size):
            for j in range(size):
                out[i, j] = work[i, j]


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _general(x, degree, basis, back, out):
    size, n, d = x.shape
    m, p, states = n - 1, degree + 1, d + degree
    for chunk in numba.prange((size + CHUNK - 1) // CHUNK):
        columns, r, found = np.empty((2 * d, m)), np.empty((p + d, 2 * d)), np.empty(p + d)
        system, step, z2, z3, work = np.empty((5, states, states))
        state, moved = np.empty(states), np.empty(states)
        for s in range(chunk * CHUNK, min((chunk + 1) * CHUNK, size)):
            for j in range(d):
                w = 0.0
                for k in range(m):
                    w += 0.5 * (x[s, k, j] + x[s, k + 1, j])
                    columns[j, k], columns[d + j, k] = w, x[s, k + 1, j]
            # Modified Gram-Schmidt. The polynomial columns are the same for all series, and arrive orthonormal.
            for i in range(p):
                for j in range(2 * d):
                    dot = 0.0
                    for k in range(m):
                        dot += basis[i, k] * columns[j, k]
                    for k in range(m):
                        columns[j, k] -= dot * basis[i, k]
                    r[i, j] = dot
            for i in range(d):
                norm = 0.0
                for k in range(m):
                    norm += columns[i, k] ** 2
                for j in range(i + 1, 2 * d):
                    dot = 0.0
                    for k in range(m):
                        dot += columns[i, k] * columns[j, k]
                    dot /= norm
                    if i < d - 1:
                        for k in range(m):
                            columns[j, k] -= dot * columns[i, k]
                    r[p + i, j] = dot
            for i in range(states):
                state[i] = 1.0 if i == d else 0.0
                for j in range(states):
                    system[i, j] = i - d if i > d and j == i - 1 else 0.0
            for j in range(d):
                for i in range(p + d - 1, -1, -1):
                    value = r[i, d + j]
                    for k in range(max(i - p + 1, 0), d):
                        value -= r[i, k] * found[p + k]
                    found[i] = value
                for k in range(d):
                    system[j, k] = found[p + k]
                for i in range(p):
                    value = 0.0
                    for k in range(i, p):
                        value += back[i, k] * found[k]
                    if i:
                        system[j, d + i - 1] = i * value
                    else:
                        state[j] = value
            _exponential(system, step, z2, z3, work)
            for k in range(m + out.shape[1]):
                for i in range(states):
                    value = 0.0
                    for j in range(states):
                        value += step[i, j] * state[j]
                    moved[i] = value
                for i in range(states):
                    state[i] = moved[i]
                if k >= m:
                    for i in range(d):
                        out[s, k - m, i] = state[i]


def numba_general(x, degree, horizon):
    """Integral matching on (series, n, d) for any size: Gram-Schmidt, one exponential a series, no allocation."""
    q, r = np.linalg.qr(np.vander(np.arange(1.0, x.shape[1]), degree + 1, increasing=True))
    out = np.empty((len(x), horizon, x.shape[2]))
    _general(x, degree, np.ascontiguousarray(q.T), np.linalg.inv(r), out)
    return out


def floor(x, horizon):
    """Read the input and write the output, on one core."""
    return np.full((len(x), horizon, *x.shape[2:]), x.max())
