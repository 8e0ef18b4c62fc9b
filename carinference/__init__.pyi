from . import datasets as datasets
from .design.framework import MatchedDesign as MatchedDesign
from .design.propensity import PropensityModel as PropensityModel
from .design.propensity import fit_propensity as fit_propensity

__version__: str
from .design.propensity import SeparationError as SeparationError
from .io.reading import read_table as read_table
from .io.writing import write_table as write_table
from .matching.match import match as match
