from .authors_icu import AuthorsICU as AuthorsICU
from .authors_tumor import AuthorsTumor as AuthorsTumor
from .core.errors import InputError as InputError
from .core.harder import Harder as Harder
from .core.panel import Panel as Panel
from .core.replay import ReplayedTruth as ReplayedTruth
from .core.rules import Rule as Rule
from .core.simulation import Simulation as Simulation, Simulator as Simulator, Split as Split
from .core.steps import StepSimulator as StepSimulator
from .core.truth import Truth as Truth
from .dosing import Dosing as Dosing
from .linear import Linear as Linear
from .mimic import Mimic as Mimic
from .recovery import Recovery as Recovery
from .relapse import Relapse as Relapse
from .sepsis import Sepsis as Sepsis
from .tumor import Tumor as Tumor
from .tumor_classic import TumorClassic as TumorClassic
