"""A tuning score must see the error under the scored plan, though few patients followed it."""

import numpy as np
import pytest

from deepblip import (
    LSTM,
    CrossFitting,
    DRLearner,
    GNet,
    GTransformer,
    HistoryAdjusted,
    InputError,
    Linear,
    NeuralICE,
    Training,
    Zero,
)
from deepblip.benchmark.suites import source
from deepblip.benchmark.suites.identity import method_digest
from deepblip.benchmark.tuning import trial_score as scoring
from deepblip.benchmark.tuning.effect_gap import effect_gap
from deepblip.benchmark.tuning.trials import with_scoring

TRAIN, VAL, _ = (part.panel for part in Linear(patients=40, steps=5).split(1.0, 100))
TINY = {"backbone": LSTM(units=4, width=4, head_units=4), "training": Training(epochs=1, batch_size=32)}


def score(method, first_stage=False):
    return scoring.trial_score(method, TRAIN, VAL, 1, first_stage=first_stage, shared={})


@pytest.fixture
def known_gaps(monkeypatch):
    monkeypatch.setattr(scoring, "effect_gap", lambda context, method: 100.0)
    monkeypatch.setattr(scoring, "head_gap", lambda context, heads: 1000.0)


@pytest.mark.parametrize(
    ("method", "first_stage", "added"),
    [
        (HistoryAdjusted(**TINY), False, 100),
        (GNet(**TINY), False, 100),
        (NeuralICE(**TINY), False, 0),
        (DRLearner(**TINY, nuisance=CrossFitting(**TINY)), True, 1000),
    ],
)
def test_the_gaps_are_added_to_the_methods_own_error(known_gaps, method, first_stage, added):
    own = method.tuning_score(TRAIN, VAL, 1, first_stage=first_stage)
    assert score(method, first_stage) == own + added


def test_a_method_without_an_error_of_its_own_is_scored_by_the_gaps_alone(known_gaps):
    assert score(GTransformer(**TINY)) == 1100
    assert score(Zero()) == 100
    with pytest.raises(InputError, match="Define its `tuning_score`"):
        Zero().tuning_score(TRAIN, VAL, 1)


def test_a_score_that_a_subclass_defines_is_taken_as_it_is():
    class Opinionated(HistoryAdjusted):
        def tuning_score(self, train, val, horizon, **options):
            return 7.0

    assert score(Opinionated()) == 7


@pytest.mark.parametrize(
    "file", ["methods/ice.py", "methods/neural_ice.py", "benchmark/tuning/effect_gap.py"]
)
@pytest.mark.parametrize("name", ["HistoryAdjusted", "GNet", "GTransformer", "DRLearner", "RMSN"])
def test_an_edit_to_what_the_gap_rests_on_repeats_a_methods_trials_and_not_its_runs(monkeypatch, name, file):
    settings = {"_target_": f"deepblip.{name}"}
    run = method_digest(settings)
    trial = method_digest(with_scoring(settings))
    unedited = source.file_digest
    monkeypatch.setattr(
        source, "file_digest", lambda path: "edited" if path == source.ROOT / file else unedited(path)
    )
    assert method_digest(settings) == run
    assert method_digest(with_scoring(settings)) != trial


@pytest.mark.slow
def test_the_effect_gap_follows_the_true_error():
    train, val, _ = Linear(patients=600, steps=8).split(2.0, 100)
    shared, gaps, errors = {}, [], []
    for cls, epochs in ((GNet, 10), (HistoryAdjusted, 10), (GTransformer, 1)):
        method = cls(backbone=LSTM(), training=Training(epochs=epochs), seed=100)
        context = method._start(train.panel, val.panel, 2, None, shared)
        method.fit(train.panel, val.panel, 2)
        gaps.append(effect_gap(context, method) ** 0.5)
        plans = [method.plans[:, : k + 1] for k in range(3)]
        misses = [(method.effect(val.panel, *own) - val.truth.effect(*own))[val.origins(2)] for own in plans]
        errors.append(np.sqrt(np.mean(np.square(misses))) / method.scaler.outcomes.deviation)
    assert max(errors) > 2 * min(errors)
    assert gaps == pytest.approx(errors, abs=0.06)
