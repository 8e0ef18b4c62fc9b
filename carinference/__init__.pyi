from . import datasets as datasets
from .design.framework import MatchedDesign as MatchedDesign
from .design.propensity import PropensityModel as PropensityModel
from .design.propensity import fit_propensity as fit_propensity

__version__: str
from .design.propensity import SeparationError as SeparationError
from .io.reading import read_table as read_table
from .io.writing import write_table as write_table
from .matching.match import match as match
from .inference.effects import EffectEstimate as EffectEstimate
from .inference.effects import estimate_effect as estimate_effect
from .inference.randomization import RandomizationResult as RandomizationResult
from .inference.randomization import randomization_test as randomization_test
from .inference.sensitivity import SensitivityResult as SensitivityResult
from .inference.sensitivity import amplify as amplify
from .inference.sensitivity import sensitivity as sensitivity
from .inference.sensitivity import sensitivity_threshold as sensitivity_threshold
from .analysis.design_plots import plot_balance as plot_balance
from .analysis.design_plots import plot_overlap as plot_overlap
from .analysis.design_plots import plot_score_gaps as plot_score_gaps
from .analysis.inference_plots import plot_null_distributions as plot_null_distributions
from .analysis.inference_plots import plot_sensitivity as plot_sensitivity
from .analysis.analyze import Analysis as Analysis
from .analysis.analyze import Inference as Inference
from .analysis.analyze import analyze as analyze
from .studies.reproduce import reproduce as reproduce
from .studies.reproduction import Reproduction as Reproduction
