"""A run stays the same run on another processor, and after a comment is changed."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.benchmark.suites.identity import data_digest
from deepblip.benchmark.suites.source import file_digest
from deepblip.datasets import Dosing, Linear, Mimic

SOURCE = '''
class Mine(Base, flag=True):
    """What it is."""

    async def fit(self, rows: list[int], *more, rate=1e-3, **named) -> None:
        name = f"plan{rows[0]!r:>{rate}} of {'é'}" f"{rate:.2f}" u"s" + f"{more=}"
        remedy = f"Use {len(rows)}." if rows else "Add rows."
        assert rows, "No rows"
        if len(rows) > 3:
            raise InputError(f"Too many. {remedy}")
        warnings.warn("Few rows", stacklevel=2)
        self.values = {name: [x for x in (*rows, 0) if (y := x)], "b": lambda: ...}
        return refusal(ValueError("Wrong"))
'''


@pytest.fixture
def fingerprint(tmp_path):
    def of(source):
        (tmp_path / "mine.py").write_text(source, "utf-8")
        return file_digest.__wrapped__(tmp_path / "mine.py")

    return of


@pytest.mark.parametrize(
    ("old", "new"), [("What it is", "Other words"), ("> 3:", ">3 :  # why"), ('"b"', "'b'")]
)
def test_comments_docstrings_and_layout_do_not_count(fingerprint, old, new):
    assert old in SOURCE
    assert fingerprint(SOURCE.replace(old, new)) == fingerprint(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("> 3", "> 4"),
        ("InputError", "KeyError"),
        ("plan", "stage"),
        ('"b"', '"c"'),
        ("1e-3", "1e-4"),
        (".2f", ".3f"),
        ("True", "1"),
        (", 0)", ", None)"),
        (", 0)", ", 0.0)"),
    ],
)
def test_what_the_code_does_counts(fingerprint, old, new):
    assert fingerprint(SOURCE.replace(old, new)) != fingerprint(SOURCE)


def with_outcomes(split, change):
    panel = split.train.panel
    return split._replace(
        train=replace(split.train, panel=replace(panel, outcomes=change(panel.outcomes.copy())))
    )


def test_the_data_fingerprint_ignores_rounding_and_sees_one_value_a_swap_or_another_truth():
    split = Linear(patients=200).split(1, 100)
    rng = np.random.default_rng(100)
    for _ in range(10):
        rounded = with_outcomes(split, lambda y: y * (1 + 1e-14 * rng.normal(size=y.shape)))
        assert data_digest(rounded) == data_digest(split)
    one = np.eye(140, 20, 19) * 1e-3
    changes = [lambda y: y + one, lambda y: y[[1, 0, *range(2, 140)]], lambda y: -y]
    assert len({data_digest(split), *(data_digest(with_outcomes(split, change)) for change in changes)}) == 4
    split = Dosing(patients=20).split(1, 100)
    truth = replace(split.test.truth, replay=lambda *given: 2 * split.test.truth.replay(*given))
    assert data_digest(split._replace(test=replace(split.test, truth=truth))) != data_digest(split)


@pytest.mark.slow
def test_the_data_fingerprint_is_the_same_with_another_blas_kernel(tmp_path):
    script = (
        "from deepblip.datasets import Mimic; from deepblip.benchmark.suites.identity import data_digest;"
        "split = Mimic(patients=50).split(1, 100); print(split.train.panel.fingerprint, data_digest(split))"
    )
    environment = os.environ | {"OPENBLAS_CORETYPE": "Prescott"}
    bits, found = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=tmp_path, text=True
    ).split()
    split = Mimic(patients=50).split(1, 100)
    assert found == data_digest(split)
    if bits == split.train.panel.fingerprint:
        pytest.skip("this machine's BLAS has no other kernel that rounds differently")


@pytest.mark.parametrize("suite", ["linear_check", "tumor_confounding"])
def test_the_published_data_ids_still_hold(suite):
    grid = plan_grid(Catalog(), suite, ["methods=zero", "seeds=100", "gammas=1"])
    assert set(Study().table(suite).data_id) == {grid.data_columns["data_id"]}
