from .best_plans import Planning as Planning
from .fitting import ReadOptions as ReadOptions, fit as fit
from .model import Model as Model, load as load
