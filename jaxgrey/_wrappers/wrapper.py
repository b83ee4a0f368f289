"""The base of models that are built around another."""

from typing import NamedTuple

from jaxtyping import PyTree

from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.status import Reason


class Layers(NamedTuple):
    """A wrapper's theta: that of the model inside, and what the wrapper found itself."""

    inner: PyTree
    own: PyTree


class Wrapper(Model[Parameters]):
    """A model that takes the data which the model inside it takes."""

    model: Model

    @property
    def keeps_equation(self) -> bool:
        """Whether the parameters are those of the inner model's equation for the data itself."""
        return True

    @property
    def outputs(self) -> int | None:
        return self.model.outputs

    @property
    def lags(self) -> tuple[int, ...]:
        return self.model.lags

    @property
    def regular_only(self) -> bool:
        return self.model.regular_only

    @property
    def averages(self) -> bool:
        return self.model.averages

    @property
    def stepped(self) -> bool:
        return self.model.stepped or self.regular_only

    @property
    def breakdown(self) -> Reason:
        return self.model.breakdown

    def equation(self, params: Parameters) -> list[str]:
        return self.model.equation(params)


class Regular(Wrapper[Parameters]):
    """A wrapper that counts steps, and so is defined on a regular grid only."""

    @property
    def regular_only(self) -> bool:
        return True


def unwrapped(model: Model) -> Model:
    """The model inside any wrappers that keep its equation."""
    return unwrapped(model.model) if isinstance(model, Wrapper) and model.keeps_equation else model
