"""Against a server on loopback that serves made-up files."""

import hashlib
import threading
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from deepblip.benchmark.commands import download
from deepblip.datasets import Mimic
from deepblip.datasets.sources.readers import READERS

FILES = {f"p00000{i}.psv": f"HR|ICULOS\n{70 + i}|1\n".encode() for i in range(1, 5)}
CHECKSUMS = download.cohort_checksums


@pytest.fixture
def server(monkeypatch, benchmark_cli):
    asked = Counter()
    faults = {}  # for each file, its next answers: a status, "cut", "wrong", or {"wait": Retry-After}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/set/")
            asked[name] += 1
            fault = faults[name].pop(0) if faults.get(name) else None
            body = FILES[name]
            if isinstance(fault, dict):
                self.send_response(429)
                self.send_header("Retry-After", fault["wait"])
            else:
                self.send_response(fault if isinstance(fault, int) else 200)
                if fault == "cut":
                    body = body[:5]
                elif fault:
                    body = body[::-1]
            self.send_header("Content-Length", str(len(FILES[name])))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "FIRST_WAIT", 0)
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    monkeypatch.setattr(download, "cohort_checksums", lambda: sums)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{http.server_port}/set"
        yield SimpleNamespace(
            url=url,
            asked=asked,
            faults=faults,
            fetch=lambda *more: benchmark_cli("download", "physionet2019", "icu", "--url", url, *more),
        )
        http.shutdown()


def saved(tmp_path):
    return {file.name: file.read_bytes() for file in (tmp_path / "icu").iterdir()}


def test_it_retries_and_fetches_only_the_cohort(server, tmp_path):
    server.faults["p000002.psv"] = [503, 429, "cut"]
    result = server.fetch("--patients", 3)
    assert not result.failed
    assert saved(tmp_path) == dict(list(FILES.items())[:3])
    assert server.asked == {"p000001.psv": 1, "p000002.psv": 4, "p000003.psv": 1}
    assert all(text in result.out for text in ("ODbL", "10.13026/v64v-d857", "Fetched 3 of 3"))


@pytest.mark.parametrize(
    "faults, message",
    [
        ([404], "answered 404"),
        ([503] * 5, "answered 503"),
        (["wrong"], "checksum"),
        (["cut"] * 5, "connection failed"),
    ],
)
def test_a_failure_keeps_whole_files_only_and_the_same_command_resumes(faults, message, server, tmp_path):
    server.faults["p000004.psv"] = list(faults)
    result = server.fetch()
    assert result.failed
    assert message in result.error
    assert "p000004.psv" in result.error
    assert saved(tmp_path) == dict(list(FILES.items())[:3])
    server.asked.clear()
    assert not server.fetch().failed
    assert saved(tmp_path) == FILES
    assert server.asked == {"p000004.psv": 1}


def test_a_changed_file_is_fetched_again_and_not_lost(server, tmp_path):
    (tmp_path / "icu").mkdir()
    (tmp_path / "icu" / "p000001.psv").write_bytes(b"edited")
    assert not server.fetch().failed
    assert saved(tmp_path) == FILES | {"p000001.psv.1.old": b"edited"}


def test_a_folder_that_cannot_be_written_is_found_first(server, tmp_path):
    (tmp_path / "icu").write_text("a file")
    assert "Cannot write" in server.fetch().error
    assert not server.asked


@pytest.mark.slow
def test_the_listed_files_are_the_default_cohort(real_data, tmp_path):
    folder = real_data("physionet2019/training_setA")
    for name, checksum in CHECKSUMS().items():
        assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == checksum
        (tmp_path / name).symlink_to(folder / name)
    listed, whole = (Mimic(source="physionet2019", path=path) for path in (tmp_path, folder))
    assert len(CHECKSUMS()) == 1000
    assert listed.identity() == whole.identity()


def test_it_waits_as_long_as_the_server_asks_but_at_most_five_minutes(server, monkeypatch):
    waits = []
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=waits.append, time=time.time))
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=200), usegmt=True)
    server.faults["p000001.psv"] = [{"wait": text} for text in ("7", date, "3600")]
    assert not server.fetch("--patients", 1).failed
    assert waits == [7, pytest.approx(170, abs=30), 300]


def test_without_a_folder_it_goes_to_the_users_cache_where_the_source_finds_it(
    server, benchmark_cli, monkeypatch, tmp_path
):
    monkeypatch.setattr("deepblip.datasets.core.paths.user_cache_path", lambda *_, **__: tmp_path / "cache")
    with pytest.raises(ValueError, match="Run 'benchmark download physionet2019'"):
        Mimic(source="physionet2019")
    assert "dataset.path" not in benchmark_cli("download", "physionet2019", "--url", server.url).out
    monkeypatch.setitem(
        READERS, "physionet2019", lambda path, patients: sorted(file.name for file in path.iterdir())
    )
    assert Mimic(source="physionet2019").real_cohort == sorted(FILES)
