from .style import COLORS as COLORS
from .style import subplots as subplots
