"""Several files of one folder, changed all together or not at all.

The new files are written to a draft folder. Renaming that folder decides that they count, and they are then
moved to their places. If a kill cuts the moves short, the next change of the folder finishes them.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from .names import digest

DRAFT = ".publishing"
_DECIDED = ".published"


def is_half_moved(folder: Path) -> bool:
    return (folder / _DECIDED).is_dir()


@contextmanager
def changing(folder: Path) -> Iterator[Path]:
    """Yields an empty folder, whose files replace those of `folder` once the block has ended well."""
    draft = folder / DRAFT
    # The lock lies elsewhere, because the folder is one that people commit or send.
    name = digest([Path.home(), folder.resolve()])
    with FileLock(Path(tempfile.gettempdir(), f"deepblip-{name}.lock")):
        _finish_moving(folder)
        shutil.rmtree(draft, ignore_errors=True)
        is_new = not folder.exists()
        draft.mkdir(parents=True)
        try:
            yield draft
        except BaseException:
            shutil.rmtree(folder if is_new else draft, ignore_errors=True)
            raise
        try:
            draft.rename(folder / _DECIDED)
            _finish_moving(folder)
        finally:
            _finish_moving(folder)  # after Ctrl-C


def _finish_moving(folder: Path) -> None:
    decided = folder / _DECIDED
    if not decided.is_dir() or decided.is_symlink():
        return
    for file in sorted(decided.rglob("*")):
        if file.is_file():
            place = folder / file.relative_to(decided)
            place.parent.mkdir(exist_ok=True)
            file.replace(place)
    shutil.rmtree(decided)
