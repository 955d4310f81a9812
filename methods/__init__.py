"""Estimators of treatment effects over time, behind one interface."""

from ..datasets.settings import configurable
from .backbones import LSTM, Backbone, Transformer
from .base import FirstStage, Method, NeuralMethod, Supports, Traits
from .blip import BlipMethod
from .context import FitContext
from .crn import CRN
from .crossfit import CrossFitting
from .ct import CausalTransformer
from .deepblip import DeepBlip
from .deepblip_plus import DeepBlipPlus
from .deepblip_propensity import DeepBlipPropensity
from .deepblip_sequential import DeepBlipSequential
from .deepblip_wdo import DeepBlipWDO
from .dr_learner import DRLearner
from .dynamic_dml import DynamicDML
from .gnet import GNet
from .gt import GTransformer
from .ha import HistoryAdjusted
from .oracle_mean import OracleMean
from .oracle_net import OracleNet
from .plugin import PlugInMethod
from .rmsn import RMSN
from .training import Training
from .treatment_means import Propensities
from .zero import Zero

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
    "Method",
    "NeuralMethod",
    "OracleMean",
    "OracleNet",
    "PlugInMethod",
    "Propensities",
    "Supports",
    "Training",
    "Traits",
    "Transformer",
    "Zero",
    "configurable",
]
