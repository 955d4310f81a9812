"""MLflow's embedded database. It is created completely or not at all, and set aside if it is damaged."""

import re
import sqlite3
import uuid
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from mlflow import MlflowClient
from mlflow.store.db import utils

from .files import unused_name

utils.MAX_RETRY_COUNT = 2  # by default, a database that cannot be opened is tried silently for 100 s

COMPLETE = 1  # SQLite's `user_version` of a database whose tables were all made
SIDE_FILES = ("-journal", "-wal", "-shm")  # SQLite would apply a stale one to a new database
# By database, its size and time when it was last known to be sound.
_CHECKED: dict[Path, tuple[int, int]] = {}


class _KnownError(NamedTuple):
    pattern: str  # of the error's text
    advice: str  # the cause and its remedy; "{}" stands for the error's text
    rebuilding_helps: bool = False


_KNOWN_ERRORS = (
    _KnownError("database is locked", "another program has locked the database. Close it, and try again."),
    _KnownError("is full|No space left", "the disk is full. Free some space."),
    _KnownError(
        "readonly|Read-only|Permission denied",
        "it cannot be written. Check the permissions of the file and its folder.",
    ),
    _KnownError(
        "unable to open database|Is a directory|Not a directory|File exists",
        "the file cannot be opened. Check that it is a file, and its permissions.",
    ),
    _KnownError(
        "out-of-date database schema|Can't locate revision",
        "another version of MLflow made it. Use that version, or if it is older run 'mlflow db upgrade' on "
        "it.",
        rebuilding_helps=True,
    ),
    _KnownError(
        "no such (table|column)|already exists|not a database|malformed",
        "the database is damaged, or is not MLflow's. Restore it.",
        rebuilding_helps=True,
    ),
    _KnownError("No module named", "its database driver is not installed ({}). Install that with pip."),
    _KnownError(
        "maintenance mode", "MLflow no longer takes a folder. Name a database, as in sqlite:///mlflow.db."
    ),
    _KnownError("unsupported URI|Unsupported database", "that is no address that MLflow knows."),
    _KnownError("", "{}.", rebuilding_helps=True),  # any other error
)


def diagnosis(error: BaseException, *, embedded: bool) -> str:
    """The cause and the remedy, in one line."""
    text = " ".join(str(error).split())
    known = next(known for known in _KNOWN_ERRORS if re.search(known.pattern, text, re.IGNORECASE))
    advice = known.advice.format(text[:160].rstrip("."))
    if not embedded:
        return f"{advice} Check MLFLOW_TRACKING_URI, or unset it to use the embedded store."
    if known.rebuilding_helps:
        return f"{advice} Or move mlflow.db away, and it is rebuilt from the stored runs."
    return advice


def sqlite_uri(file: Path) -> str:
    return f"sqlite:///{quote(file.as_posix(), safe='/: ')}"


def ensure_database(file: Path, say: Callable[[str], None]) -> None:
    """Make a new database unless there is a usable one.

    The caller holds the trackers' lock, and afterwards logs the runs that the database lacks.
    """
    if file.exists():
        fault = "" if _CHECKED.get(file) == _identity(file) else _fault(file)
        if not fault:
            return
        aside = unused_name(file, "damaged")
        for suffix in (*SIDE_FILES, ""):
            if Path(f"{file}{suffix}").exists():
                Path(f"{file}{suffix}").rename(f"{aside}{suffix}")
        say(f"{file} {fault}. It is kept as {aside.name}, and rebuilt from the stored runs.")
    _create(file)


def _identity(file: Path) -> tuple[int, int]:
    facts = file.stat()
    return facts.st_size, facts.st_mtime_ns


def note_own_change(file: Path) -> None:
    """A check reads the whole file, so it is not repeated for what this process has written."""
    _CHECKED[file] = _identity(file)


def _create(file: Path) -> None:
    """Making the tables takes seconds and many transactions, so they are made in a draft."""
    old_drafts = list(file.parent.glob(f".{file.name}.*.draft*"))
    side_files = [Path(f"{file}{suffix}") for suffix in SIDE_FILES]
    for stale in old_drafts + side_files:
        stale.unlink(missing_ok=True)
    # MLflow remembers a database by its name, so each draft needs a new one.
    draft = file.with_name(f".{file.name}.{uuid.uuid4().hex}.draft")
    MlflowClient(sqlite_uri(draft)).search_experiments()
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute(f"PRAGMA user_version = {COMPLETE}")
    draft.replace(file)


def _fault(file: Path) -> str:
    """What is wrong with the database, if anything. One that is locked or unreadable raises an error."""
    try:
        with closing(sqlite3.connect(file, timeout=20)) as connection:

            def answer(query: str) -> object:
                return connection.execute(query).fetchone()[0]

            if answer("PRAGMA quick_check") != "ok":
                return "is damaged"
            # A database of an earlier release has no mark. It is complete if it holds a run.
            has_table = answer("SELECT count(*) FROM sqlite_master WHERE name = 'runs'")
            if has_table and answer("SELECT EXISTS (SELECT 1 FROM runs)"):
                return ""
            return "" if answer("PRAGMA user_version") == COMPLETE else "was left half made"
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return "is damaged"
        raise
