"""Fetch the files of the PhysioNet 2019 cohort, and no others."""

import hashlib
from collections.abc import Mapping
from itertools import count, islice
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
from ..storage.files import replacing, writable

TERMS = """\
PhysioNet/Computing in Cardiology Challenge 2019, training set A.
Licence: Open Data Commons Open Database License (ODbL), https://opendatacommons.org/licenses/odbl/1-0/
Cite: Reyna et al., PhysioNet/Computing in Cardiology Challenge 2019, https://doi.org/10.13026/v64v-d857"""
CHECKSUMS = Path(configs.__file__).with_name("physionet2019_cohort.yaml")
CONNECTIONS = 4
ATTEMPTS, FIRST_WAIT, TIMEOUT = 5, 1.0, 30  # waits double, and are in seconds
LONGEST_WAIT = 300  # that a server may ask for
TRY_AGAIN = (408, 429, 500, 502, 503, 504)
CHUNK_BYTES, MAX_CHUNKS = 1 << 16, 1024  # ends an endless answer: a stay's file has some kB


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
            if (file := folder / name).exists():
                console.print(f"{name} differed from the original, and is kept as {_set_aside(file).name}.")
            with replacing(file) as partial:
                partial.write_bytes(content)
            if not console.is_terminal and (fetched % 100 == 0 or fetched == len(absent)):
                console.print(f"Fetched {fetched:,} of {len(absent):,}.")


def _is_whole(file: Path, checksum: str) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == checksum


def _set_aside(file: Path) -> Path:
    names = (file.with_name(f"{file.name}.{i}.old") for i in count(1))
    return file.rename(next(name for name in names if not name.exists()))


def _get(session: requests.Session, url: str, checksum: str) -> bytes:
    try:
        with session.get(url, timeout=TIMEOUT, stream=True) as response:
            content = b"".join(islice(response.iter_content(CHUNK_BYTES), MAX_CHUNKS))
        if hashlib.sha256(content).hexdigest() == checksum:
            return content
        answer = f"the server answered {response.status_code} {response.reason}"
        cause = "its checksum is not the original's" if response.ok else answer
    except requests.RequestException as error:
        cause = f"the connection failed ({type(error).__name__})"
    raise InputError(
        f"Cannot fetch {url}: {cause}. Finished files are kept, and the same command resumes. "
        "Or give a mirror with --url, or use wget as docs/datasets.md shows."
    )
