"""Work on the user's own tables: `fit`, `Model.predict`, `Model.save` and `load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...datasets.tables.table import ReadOptions
    from .fitting import fit
    from .model import Model, load
    from .planning import Planning

__all__ = ["Model", "Planning", "ReadOptions", "fit", "load"]
_HOMES = {
    "Model": ".model",
    "Planning": ".planning",
    "ReadOptions": "...datasets.tables.table",
    "fit": ".fitting",
    "load": ".model",
}


def __getattr__(name: str) -> Any:
    """On first use, so that `benchmark --help` does not wait for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
