"""Reference rows that are shown the true effects of the training and validation patients."""

from typing import ClassVar, Self

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.core.settings import configurable
from ...datasets.core.truth import Truth
from .base import Role
from .blip import BlipMethod
from .context import FitContext


@configurable
class Oracle(BlipMethod):
    """The only kind of method that the runner gives a truth."""

    role: ClassVar[Role] = "reference"

    def reveal(self, train: Truth, val: Truth) -> Self:
        self._truths = train, val
        return self

    def _true_blips(self, context: FitContext) -> list[Array]:
        """The training and the validation patients'."""
        truths = getattr(self, "_truths", ())
        panels = context.train_panel, context.val_panel
        if [truth.lengths.tolist() for truth in truths] != [panel.lengths.tolist() for panel in panels]:
            raise InputError(f"{self.name} needs these patients' truth. Call reveal(train, val) before fit.")
        return [truth.blips(context.horizon) for truth in truths]
