from .erlang_mixture import meco as meco
from .johnson import markov_meco as markov_meco
from .johnson import markov_meco_range as markov_meco_range
