"""A benchmark for estimators of treatment effects over time.

`fit` trains an estimator on your own table, `load` opens a saved model, and `load_results` gives a
benchmark's results as a data frame. Estimators derive from `Method`, and datasets from `Simulator`.
Each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from . import _moved
from ._lazy import exports

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .benchmark.own_data import Model, Planning, ReadOptions, fit, load
    from .benchmark.reference.results import load_results
    from .datasets import InputError, Linear, Mimic, Panel, Simulation, Simulator, Split, Truth, Tumor
    from .methods import (
        CRN,
        LSTM,
        RMSN,
        Backbone,
        BlipMethod,
        CausalTransformer,
        CrossFitting,
        DeepBlip,
        DeepBlipPlus,
        DeepBlipPropensity,
        DeepBlipSequential,
        DeepBlipWDO,
        DRLearner,
        DynamicDML,
        FirstStage,
        FitContext,
        GNet,
        GTransformer,
        HistoryAdjusted,
        Method,
        NeuralMethod,
        OracleMean,
        OracleNet,
        PlugInMethod,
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
    "LSTM",
    "RMSN",
    "Backbone",
    "BlipMethod",
    "CausalTransformer",
    "CrossFitting",
    "DRLearner",
    "DeepBlip",
    "DeepBlipPlus",
    "DeepBlipPropensity",
    "DeepBlipSequential",
    "DeepBlipWDO",
    "DynamicDML",
    "FirstStage",
    "FitContext",
    "GNet",
    "GTransformer",
    "HistoryAdjusted",
    "InputError",
    "Linear",
    "Method",
    "Mimic",
    "Model",
    "NeuralMethod",
    "OracleMean",
    "OracleNet",
    "Panel",
    "Planning",
    "PlugInMethod",
    "Propensities",
    "ReadOptions",
    "Simulation",
    "Simulator",
    "Split",
    "Supports",
    "Training",
    "Traits",
    "Transformer",
    "Truth",
    "Tumor",
    "Zero",
    "configurable",
    "fit",
    "load",
    "load_results",
]

_moved.install()
