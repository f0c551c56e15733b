from . import errors as errors
from . import fit as fit
from . import plot as plot
from .fit.result import Fit as Fit
from .fit.target import Descriptors as Descriptors
from .processes.map import MAP as MAP
from .processes.ph import PH as PH
from .processes.superposition import superpose as superpose
from .queues.queue import Queue as Queue

__version__: str
