from .comparison import diagnostics as diagnostics
from .style import COLORS as COLORS
from .style import subplots as subplots
