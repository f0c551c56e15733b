from .chapter import Chapter as Chapter
from .published import Claim as Claim
from .published import Explanation as Explanation
