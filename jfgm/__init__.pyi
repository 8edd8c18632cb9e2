from . import metrics as metrics
from . import plotting as plotting
from . import presets as presets
from . import projection as projection
from . import selection as selection
from . import simulation as simulation
from . import solvers as solvers
from . import theory as theory
from .baselines import fglasso as fglasso
from .baselines import pskl as pskl
from .comparison import compare as compare
from .curves import Curves as Curves
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .fit import fit as fit
from .graph import Graph as Graph
from .graph import load_graph as load_graph
from .io import read as read
from .path import lambda_max as lambda_max
from .path import neighborhood_path as neighborhood_path
from .projection import project as project
from .simulation import simulate as simulate
from .solvers import group_lasso as group_lasso

__version__: str
