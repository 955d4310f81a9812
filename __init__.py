"""A benchmark for estimators of treatment effects over time.

`fit` trains an estimator on your own table, `load` opens a saved model, and `load_results` gives a
benchmark's results as a data frame. Estimators derive from `Method`, and datasets from `Simulator`.
Each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from ._compat import moved as _moved
from ._lazy import exports

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .benchmark.own_data import Model, Planning, ReadOptions, fit, load
    from .benchmark.reference.results import load_results
    from .datasets import (
        AuthorsICU,
        AuthorsTumor,
        Dosing,
        InputError,
        Linear,
        Mimic,
        Panel,
        ReplayedTruth,
        Sepsis,
        Simulation,
        Simulator,
        Split,
        StepSimulator,
        Truth,
        Tumor,
        TumorClassic,
    )
    from .methods import (
        CRN,
        ICE,
        LSTM,
        MSM,
        RMSN,
        Backbone,
        BlipMethod,
        CausalTransformer,
        CrossFitting,
        DeepBlip,
        DeepBlipPlus,
        DeepBlipPropensity,
        DeepBlipRollout,
        DeepBlipSequential,
        DeepBlipWDO,
        DRLearner,
        DynamicDML,
        FirstStage,
        FitContext,
        GNet,
        GTransformer,
        HistoryAdjusted,
        IVWDRLearner,
        Method,
        NeuralICE,
        NeuralMethod,
        OracleMean,
        OracleNet,
        PlugInMethod,
        PooledDynamicDML,
        Propensities,
        Supports,
        Training,
        Traits,
        Transformer,
        Zero,
        configurable,
    )
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = [
    "CRN",
    "ICE",
    "LSTM",
    "MSM",
    "RMSN",
    "AuthorsICU",
    "AuthorsTumor",
    "Backbone",
    "BlipMethod",
    "CausalTransformer",
    "CrossFitting",
    "DRLearner",
    "DeepBlip",
    "DeepBlipPlus",
    "DeepBlipPropensity",
    "DeepBlipRollout",
    "DeepBlipSequential",
    "DeepBlipWDO",
    "Dosing",
    "DynamicDML",
    "FirstStage",
    "FitContext",
    "GNet",
    "GTransformer",
    "HistoryAdjusted",
    "IVWDRLearner",
    "InputError",
    "Linear",
    "Method",
    "Mimic",
    "Model",
    "NeuralICE",
    "NeuralMethod",
    "OracleMean",
    "OracleNet",
    "Panel",
    "Planning",
    "PlugInMethod",
    "PooledDynamicDML",
    "Propensities",
    "ReadOptions",
    "ReplayedTruth",
    "Sepsis",
    "Simulation",
    "Simulator",
    "Split",
    "StepSimulator",
    "Supports",
    "Training",
    "Traits",
    "Transformer",
    "Truth",
    "Tumor",
    "TumorClassic",
    "Zero",
    "configurable",
    "fit",
    "load",
    "load_results",
]

_moved.install()
