"""Work on the user's own tables: `fit`, `Model.predict`, `Model.save` and `load`."""

from typing import TYPE_CHECKING

from ..._lazy import exports

if TYPE_CHECKING:
    from ...datasets.tables.table import ReadOptions
    from .best_plans import Planning
    from .fitting import fit
    from .model import Model, load
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = ["Model", "Planning", "ReadOptions", "fit", "load"]
