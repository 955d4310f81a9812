"""Fetch the files of the PhysioNet 2019 cohort, and no others."""

import hashlib
import time
from collections.abc import Mapping
from itertools import islice
from multiprocessing.pool import ThreadPool
from pathlib import Path

import requests
import yaml
from requests.adapters import HTTPAdapter
from rich.console import Console
from rich.progress import track
from urllib3 import Retry

from ... import configs
from ...datasets.core.errors import InputError
from ..storage.files import replacing, unused_name, writable

TERMS = """\
PhysioNet/Computing in Cardiology Challenge 2019, training set A.
Licence: Open Data Commons Open Database License (ODbL), https://opendatacommons.org/licenses/odbl/1-0/
Cite: Reyna et al., PhysioNet/Computing in Cardiology Challenge 2019, https://doi.org/10.13026/v64v-d857"""
CHECKSUMS = Path(configs.__file__).with_name("physionet2019_cohort.yaml")
CONNECTIONS = 4
ATTEMPTS = 5
TIMEOUT = 30  # seconds
FIRST_WAIT = 1.0  # seconds; the wait doubles with each attempt
LONGEST_WAIT = 300  # seconds, however long the server asks us to wait
TRY_AGAIN = (408, 429, 500, 502, 503, 504)
CHUNK_BYTES = 2**16
MAX_CHUNKS = 1024  # cuts off an endless answer; a stay's file has only a few kB


def cohort_checksums() -> dict[str, str]:
    """The SHA-256 of each file of the default cohort, in order of name."""
    return yaml.load(CHECKSUMS.read_text(), yaml.BaseLoader)


def download(checksums: Mapping[str, str], url: str, folder: Path, console: Console) -> None:
    """Files that are there and whole are kept, so the same call resumes."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"'{url}' is no web address. Give --url one that starts with https://.")
    folder = writable(folder / next(iter(checksums))).parent
    absent = [name for name, wanted in checksums.items() if not _is_whole(folder / name, wanted)]
    console.print(f"{len(checksums) - len(absent):,} of {len(checksums):,} files are in {folder} already.")
    retries = Retry(
        ATTEMPTS - 1,
        status_forcelist=TRY_AGAIN,
        backoff_factor=FIRST_WAIT,
        retry_after_max=LONGEST_WAIT,
        raise_on_status=False,
    )
    with requests.Session() as session, ThreadPool(CONNECTIONS) as pool:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retries))
        contents = pool.imap(lambda name: _get(session, f"{url.rstrip('/')}/{name}", checksums[name]), absent)
        bar = track(contents, "Downloading", len(absent), console=console, disable=not console.is_terminal)
        for fetched, (name, content) in enumerate(zip(absent, bar, strict=True), start=1):
            file = folder / name
            if file.exists():
                aside = file.rename(unused_name(file, "old"))
                console.print(f"{name} differed from the original, and is kept as {aside.name}.")
            with replacing(file) as partial:
                partial.write_bytes(content)
            if not console.is_terminal and (fetched % 100 == 0 or fetched == len(absent)):
                console.print(f"Fetched {fetched:,} of {len(absent):,}.")


def _is_whole(file: Path, checksum: str) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == checksum


def _whole_answer(session: requests.Session, url: str, attempts: int) -> tuple[requests.Response, bytes]:
    """The session tries again only until an answer's headers have come, so a cut body is tried again here."""
    with session.get(url, timeout=TIMEOUT, stream=True) as response:
        try:
            return response, b"".join(islice(response.iter_content(CHUNK_BYTES), MAX_CHUNKS))
        except requests.RequestException:
            if attempts == 1:
                raise
    time.sleep(FIRST_WAIT * 2 ** (ATTEMPTS - attempts))
    return _whole_answer(session, url, attempts - 1)


def _get(session: requests.Session, url: str, checksum: str) -> bytes:
    try:
        response, content = _whole_answer(session, url, ATTEMPTS)
        if hashlib.sha256(content).hexdigest() == checksum:
            return content
        if response.ok:
            cause = "its checksum is not the original's"
        else:
            cause = f"the server answered {response.status_code} {response.reason}"
    except requests.RequestException as error:
        cause = f"the connection failed ({type(error).__name__})"
    raise InputError(
        f"Cannot fetch {url}: {cause}. Finished files are kept, and the same command resumes. "
        "Or give a mirror with --url, or use wget as docs/datasets.md shows."
    )
