"""Your own Optax loop, with `jax.grad` through `jg.forecast`: learn the background that suits fast growth."""

import jax
import jax.numpy as jnp
import optax

import jaxgrey as jg

rate = 0.6
x = jnp.exp(rate * jnp.arange(10)) * (1 + 0.01 * jax.random.normal(jax.random.key(0), (1000, 10)))
past, actual = x[:, :8], x[:, 8:]


def loss(logit):
    model = jg.Grey(background=jax.nn.sigmoid(logit))
    return jg.metrics.smape(actual, jg.forecast(model, past, 2)).mean()


optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 100))


@jax.jit
def step(logit, state):
    value, gradient = jax.value_and_grad(loss)(logit)
    change, state = optimizer.update(gradient, state)
    return optax.apply_updates(logit, change), state, value


logit = jnp.zeros(())
state = optimizer.init(logit)
for i in range(101):
    logit, state, value = step(logit, state)
    if i % 25 == 0:
        print(f"step {i:3}  sMAPE {value:6.2f}")
print(f"learnt {jax.nn.sigmoid(logit):.2f}, exact for this rate {1 / -jnp.expm1(-rate) - 1 / rate:.2f}")
