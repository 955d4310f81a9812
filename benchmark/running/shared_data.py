"""The guard on the panels that a worker's runs share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from ...datasets import Panel
from ..pool.jobs import Workspace


class ChangesTheData(Exception):
    """A method has written to a panel that other methods are given too."""


@contextmanager
def unchanged(panels: Sequence[Panel], workspace: Workspace, name: str) -> Iterator[None]:
    """If the method `name` changes one of the panels, they are restored and `ChangesTheData` is raised.

    A panel's arrays are read-only, but PyTorch writes to them all the same.
    """
    originals = [replace(panel) for panel in panels]  # a new panel copies its arrays
    try:
        yield
    finally:
        pairs = list(zip(panels, originals, strict=True))
        changed = {field for panel, original in pairs for field in _differences(panel, original)}
        if changed:
            for panel, original in pairs:
                vars(panel).clear()
                vars(panel).update(vars(original))
            # These fits may have seen the changed values.
            workspace.shared.clear()
            workspace.kept.clear()
            raise ChangesTheData(
                f"{name} changed the panel's {' and '.join(sorted(changed))}, which other methods are given "
                "too. Work on a copy: torch.tensor makes one, and torch.from_numpy does not."
            )


def _differences(panel: Panel, original: Panel) -> list[str]:
    names = [field.name for field in fields(panel)]
    return [name for name in names if not np.array_equal(getattr(panel, name), getattr(original, name))]
