"""Estimators of treatment effects over time, behind one interface."""

from .backbones import LSTM, Backbone, Transformer
from .base import Method, NeuralMethod, Supports
from .blip import BlipMethod
from .context import FitContext
from .crossfit import CrossFitting
from .deepblip import DeepBlip
from .deepblip_wdo import DeepBlipWDO
from .ha import HistoryAdjusted
from .oracle_mean import OracleMean
from .oracle_net import OracleNet
from .plugin import PlugInMethod
from .training import Training
from .zero import Zero

__all__ = [
    "LSTM",
    "Backbone",
    "BlipMethod",
    "CrossFitting",
    "DeepBlip",
    "DeepBlipWDO",
    "FitContext",
    "HistoryAdjusted",
    "Method",
    "NeuralMethod",
    "OracleMean",
    "OracleNet",
    "PlugInMethod",
    "Supports",
    "Training",
    "Transformer",
    "Zero",
]
