from . import datasets as datasets
from .census.census import Census as Census
from .census.read import read_census as read_census
from .errors import CensusError as CensusError
from .errors import FitError as FitError
from .errors import FitgrowthError as FitgrowthError
from .errors import FitgrowthWarning as FitgrowthWarning
from .forward.simulate import simulate as simulate
from .inference.bayes.op import pymc_loglik as pymc_loglik
from .inference.bayes.posterior import Posterior as Posterior
from .inference.bayes.sample import default_priors as default_priors
from .inference.bayes.sample import pymc_model as pymc_model
from .inference.bayes.sample import sample as sample
from .inference.compare import compare as compare
from .inference.fit import Fit as Fit
from .inference.fit import fit as fit
from .inference.hypotheses import TestResult as TestResult
from .inference.profile import Profile as Profile
from .likelihood.loglik import loglik as loglik
from .models.asymmetry import Asymmetry as Asymmetry
from .models.base import GrowthModel as GrowthModel
from .models.base import Parameter as Parameter
from .models.hara import Hara as Hara
from .models.mortality import Mortality as Mortality
from .models.richards import Richards as Richards
from .models.stand import Stand as Stand

__version__: str
