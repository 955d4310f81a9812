"""Output files. Their paths are checked before the work starts, and each is written whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home


def writable(target: str | os.PathLike[str], *inputs: Path) -> Path:
    """`target` as a path that can be written, and that is none of `inputs`. Its folder is created."""
    path = expand_home(Path(target))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{path} is read-only, or no ordinary file. Choose another name.")
    for source in map(expand_home, inputs):
        if _is_same_file(path, source):
            raise InputError(f"Writing {path} would overwrite {source}. Choose another name.")
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from error
    return path


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def unused_name(file: Path, ending: str) -> Path:
    """FILE.1.ENDING, or the next such name that is free, for keeping a file that is being replaced."""
    names = (file.with_name(f"{file.name}.{number}.{ending}") for number in count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def replacing(path: Path, draft: str = "") -> Iterator[Path]:
    """A file to write, which replaces `path` only once it is complete. `draft` is its name until then."""
    path = path.resolve()
    partial = path.with_name(draft or f".{uuid.uuid4().hex}.partial")
    try:
        if path.exists():
            partial.touch(path.stat().st_mode & 0o777)  # a private file stays private
        yield partial
        with partial.open("r+b") as stream:
            os.fsync(stream.fileno())  # some file systems report a full disk only here
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def replace_text(file: Path, text: str) -> None:
    """The caller holds the store's lock, so the draft that a killed command left is simply reused."""
    with replacing(file, ".draft") as draft:
        draft.write_text(text, encoding="utf-8", newline="")
