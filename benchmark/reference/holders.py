"""The folders that a command is given: result stores, and bundles that `benchmark publish` wrote."""

from collections.abc import Sequence
from pathlib import Path

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home
from ..storage.store import Store
from .study import Study, is_study

Holder = Store | Study


def open_holders(folders: Sequence[Path]) -> list[Holder]:
    """Each folder once, in the given order."""
    if not folders:
        raise InputError("No folder of results was given. Name a result store or a bundle.")
    roots = dict.fromkeys(expand_home(folder).resolve() for folder in folders)
    return [Study(root) if is_study(root) else Store(root) for root in roots]


def with_reference(holders: Sequence[Holder]) -> list[Holder]:
    """The published study comes last. A folder that is a copy of it takes its place."""
    reference = Study()
    copies = [one for one in holders if isinstance(one, Study) and one.facts == reference.facts]
    others = [one for one in holders if one not in copies]
    for holder in others:
        if isinstance(holder, Study):
            holder.is_bundle = True
    return [*others, copies[0] if copies else reference]


def is_published(holder: Holder) -> bool:
    """Whether its runs are the background for those of the user and their colleagues."""
    return isinstance(holder, Study) and not holder.is_bundle
