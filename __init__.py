"""A benchmark for estimators of treatment effects over time.

`fit` trains an estimator on your own table, and `load` opens a saved model. `run`, `tune` and `report` do
what their commands do, and `load_results` gives a benchmark's results as a data frame. Estimators derive from
`Method`, and datasets from `Simulator`. Each name is imported when it is first used.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
