"""How far a forecast may be wrong, at any level."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int


class Side(NamedTuple):
    """One side of an interval that is not symmetric.

    Attributes:
        factor: multiplies the scale.
        tail: the power to which Student's quantile is raised.
        stops_at_zero: whether the limit approaches zero instead of crossing it.
    """

    factor: Float[Array, "*batch horizon d"]
    tail: Float[Array, "*batch 1 d"]
    stops_at_zero: Bool[Array, "*batch 1 d"]


class Spread(NamedTuple):
    """Errors like Student's t, with a scale and degrees of freedom, and perhaps a lower and an upper `Side`."""

    scale: Float[Array, "*batch horizon d"]
    freedom: Int[Array, "*batch"]
    sides: tuple[Side, Side] | None = None
