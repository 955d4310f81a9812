from .backbones import (
    LSTM as LSTM,
    Backbone as Backbone,
    Encoder as Encoder,
    History as History,
    Shape as Shape,
    Transformer as Transformer,
)
from .core.base import Method as Method, NeuralMethod as NeuralMethod, configurable as configurable
from .core.blip import BlipMethod as BlipMethod
from .core.bootstrap import Bootstrap as Bootstrap
from .core.context import FitContext as FitContext
from .core.declared import FirstStage as FirstStage, Supports as Supports, Traits as Traits
from .core.plug_in_estimators import PlugInMethod as PlugInMethod
from .crn import CRN as CRN
from .ct import CausalTransformer as CausalTransformer
from .deepblip import DeepBlip as DeepBlip
from .deepblip_plus import DeepBlipPlus as DeepBlipPlus
from .deepblip_propensity import DeepBlipPropensity as DeepBlipPropensity
from .deepblip_rollout import DeepBlipRollout as DeepBlipRollout
from .deepblip_sequential import DeepBlipSequential as DeepBlipSequential
from .deepblip_wdo import DeepBlipWDO as DeepBlipWDO
from .dr_learner import DRLearner as DRLearner
from .dynamic_dml import DynamicDML as DynamicDML
from .dynamic_dml_pooled import PooledDynamicDML as PooledDynamicDML
from .gnet import GNet as GNet, OurGNet as OurGNet
from .gt import GTransformer as GTransformer
from .ha import HistoryAdjusted as HistoryAdjusted
from .ice import ICE as ICE
from .ice_boosted import BoostedICE as BoostedICE
from .ivw_dr import IVWDRLearner as IVWDRLearner
from .msm import MSM as MSM
from .neural_ice import NeuralICE as NeuralICE
from .nn.training import Training as Training
from .nuisances.crossfit import CrossFitting as CrossFitting
from .nuisances.propensities import Propensities as Propensities
from .oracle_mean import OracleMean as OracleMean
from .oracle_net import OracleNet as OracleNet
from .rmsn import RMSN as RMSN
from .zero import Zero as Zero
