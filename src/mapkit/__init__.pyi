from . import errors as errors
from . import fit as fit
from . import plot as plot
from .distributions.ph import PH as PH
from .examples import example as example
from .fit.result import Fit as Fit
from .fit.target import Descriptors as Descriptors
from .processes.map import MAP as MAP
from .processes.superposition import superpose as superpose
from .queues.queue import Queue as Queue

__version__: str
from .fit.em.likelihood import log_likelihood as log_likelihood
from .io.logs import read_trace as read_trace
from .io.models import load as load
from .io.models import save as save
from .networks.model import Network as Network
from .networks.reading import read_network as read_network
from .processes import order3 as order3
from .processes.block_renewal import AntitheticPairs as AntitheticPairs
from .processes.block_renewal import BlockRenewal as BlockRenewal
from .processes.bmap import BMAP as BMAP
from .queues.pairs import PairQueue as PairQueue
from .queues.sizing import required_rate as required_rate
from .simulation.replay import replay as replay
from .simulation.series import simulate_series as simulate_series
from .traces.trace import Trace as Trace
