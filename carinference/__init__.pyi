from . import datasets as datasets
from .design.framework import MatchedDesign as MatchedDesign
from .design.propensity import PropensityModel as PropensityModel
from .design.propensity import fit_propensity as fit_propensity

__version__: str
