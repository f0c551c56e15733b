from .chapter import Chapter as Chapter
from .verdicts import Claim as Claim
from .verdicts import Contradiction as Contradiction
from .verdicts import Explanation as Explanation
