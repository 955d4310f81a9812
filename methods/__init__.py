"""Estimators of treatment effects over time, behind one interface."""

from typing import TYPE_CHECKING

from .._lazy import exports

if TYPE_CHECKING:
    from ..datasets.core.settings import configurable
    from .backbones import LSTM, Backbone, Transformer
    from .core.base import FirstStage, Method, NeuralMethod, Supports, Traits
    from .core.blip import BlipMethod
    from .core.context import FitContext
    from .core.plug_in_estimators import PlugInMethod
    from .crn import CRN
    from .ct import CausalTransformer
    from .deepblip import DeepBlip
    from .deepblip_plus import DeepBlipPlus
    from .deepblip_propensity import DeepBlipPropensity
    from .deepblip_rollout import DeepBlipRollout
    from .deepblip_sequential import DeepBlipSequential
    from .deepblip_wdo import DeepBlipWDO
    from .dr_learner import DRLearner
    from .dynamic_dml import DynamicDML
    from .dynamic_dml_pooled import PooledDynamicDML
    from .gnet import GNet
    from .gt import GTransformer
    from .ha import HistoryAdjusted
    from .ice import ICE
    from .ivw_dr import IVWDRLearner
    from .msm import MSM
    from .neural_ice import NeuralICE
    from .nn.training import Training
    from .nuisances.crossfit import CrossFitting
    from .nuisances.propensities import Propensities
    from .oracle_mean import OracleMean
    from .oracle_net import OracleNet
    from .rmsn import RMSN
    from .zero import Zero
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = [
    "CRN",
    "ICE",
    "LSTM",
    "MSM",
    "RMSN",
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
    "DynamicDML",
    "FirstStage",
    "FitContext",
    "GNet",
    "GTransformer",
    "HistoryAdjusted",
    "IVWDRLearner",
    "Method",
    "NeuralICE",
    "NeuralMethod",
    "OracleMean",
    "OracleNet",
    "PlugInMethod",
    "PooledDynamicDML",
    "Propensities",
    "Supports",
    "Training",
    "Traits",
    "Transformer",
    "Zero",
    "configurable",
]
