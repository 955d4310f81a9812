"""The committed results and tuned settings agree with each other and with today's defaults."""

import json

import pandas as pd
import pytest

from deepblip.benchmark.catalog import Catalog
from deepblip.benchmark.reference.study import REFERENCE
from deepblip.benchmark.tuning.tuned import PACKAGED, _read


@pytest.mark.parametrize(
    ("simulator", "data", "point"), [("tumor", "tumor", (5, 2)), ("mimic", "mimic-physionet2019", (1, 5))]
)
def test_the_packaged_settings_are_the_winners_of_equal_searches(simulator, data, point):
    trials = pd.read_csv(REFERENCE / "tuning" / f"{data}.csv")
    assert set(zip(trials.gamma, trials.tau, trials.seed, strict=True)) == {(*point, 200)}
    searches = trials.groupby(["method", "part"])
    assert set(searches.size()) == {20}
    winners = {key: json.loads(trials.settings[best]) for key, best in searches.score.idxmin().items()}
    packaged = _read(PACKAGED / f"{simulator}.yaml")
    assert winners == {
        (m, part): choice["settings"] for m in packaged for part, choice in packaged[m].items()
    }
    estimators = set(Catalog().suite("tumor_confounding")["methods"]) - {"zero", "oracle_mean", "oracle_net"}
    assert set(packaged) == estimators
