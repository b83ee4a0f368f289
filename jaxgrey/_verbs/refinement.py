"""The report of `refine`, which a `Fit` carries."""

import equinox as eqx
from jaxtyping import Bool, Float

from jaxgrey._model.types import Values


class Refinement(eqx.Module):
    """What `refine` found for each series. Losses are NaN for a series that could not be fitted.

    Attributes:
        values: the hyperparameters by name; a tuple where the model has several of one name.
        loss: the loss at those values.
        initial_loss: the loss of the model as it was given.
        converged: whether the search that won came to rest before it ran out of steps.
    """

    values: dict[str, Float[Values, "*batch_and_own"] | tuple[Float[Values, "..."], ...]]
    loss: Float[Values, "*batch"]
    initial_loss: Float[Values, "*batch"]
    converged: Bool[Values, "*batch"]
