import gc
import os
from collections import Counter
from pathlib import Path

import pytest
import torch
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")
# The networks here are tiny, and more threads only wait for each other.
torch.set_num_threads(1)
gc.set_threshold(50_000)  # as the command does
threadpool_limits(1)
os.environ["OMP_NUM_THREADS"] = "1"  # for libraries that load later, and for the commands that tests start

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    """Finds a data set that is not part of the project, or skips."""

    def find(name):
        path = Path(os.environ.get("DEEPBLIP_TEST_DATA", ROOT.parent / "shared" / "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is absent: set DEEPBLIP_TEST_DATA to the folder that holds it")
        return path

    return find


@pytest.fixture(autouse=True)
def nothing_from_outside(monkeypatch, tmp_path_factory):
    cache = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setattr("deepblip.datasets.core.paths.user_cache_path", lambda *_, **__: cache)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def pytest_configure(config):
    # Many tests train for an epoch or two, after which the effects are indeed still constant.
    config.addinivalue_line("filterwarnings", "ignore:.*gives every history the same effect:RuntimeWarning")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """For xdist's `loadgroup`: a file is one group, so that its fixtures are made once.

    A test may name another group. The groups with the most slow tests come first, so that the workers finish
    together.
    """
    if not getattr(config.option, "loadgroup", False):
        return
    groups = {}
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))
        groups[item] = item.get_closest_marker("xdist_group").args[0]
    slow_tests = Counter(groups[item] for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (-slow_tests[groups[item]], groups[item]))
