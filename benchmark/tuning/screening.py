"""Which trials are stopped early. The rule is the same for every method.

Every candidate is first trained for a share of its epochs, under a whole but short schedule. Optuna's
percentile pruner then stops all but the best. It sees a search's screening scores only once all are known,
so the outcome does not depend on the number of workers or on the order in which trials finish.
"""

import math
from collections.abc import Sequence

import optuna

EPOCH_SHARE = 0.2
KEPT_PERCENT = 20
FEWEST_SCREENED = 5  # A search with fewer trials would save no time by screening them.


def screening_epochs(epochs: int) -> int:
    return math.ceil(EPOCH_SHARE * epochs)


def survivors(scores: Sequence[float | None]) -> set[int]:
    """The positions of the trials to train in full. A score is None where the screening failed.

    The first trial always is, because it holds the default settings if the space starts at those. So a
    search never ends with a worse score than the defaults have.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(pruner=optuna.pruners.PercentilePruner(KEPT_PERCENT, n_startup_trials=0))
    known = {i: score for i, score in enumerate(scores) if score is not None}
    study.add_trials([optuna.create_trial(value=s, intermediate_values={0: s}) for s in known.values()])
    kept = {0}
    for i, score in known.items():
        trial = study.ask()
        trial.report(score, step=0)
        if not trial.should_prune():
            kept.add(i)
    return kept
