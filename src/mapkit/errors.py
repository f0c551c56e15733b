"""The errors and warnings that mapkit raises on purpose."""


class MapkitError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(MapkitError, ValueError):
    """An argument or a file breaks a rule. The message names the value and the rule."""


class UnstableQueueError(InputError):
    """Work arrives at least as fast as it can be served, so there is no steady state."""


class InfeasibleError(InputError):
    """A fitting method cannot reach the target. The message says what it can reach."""


class MissingDescriptorError(InputError):
    """A fitting method needs a descriptor that the target does not have."""


class UnsupportedError(InputError, NotImplementedError):
    """The model is meaningful, but mapkit has no solver for it."""


class TooLargeError(InputError, MemoryError):
    """The job would not fit in memory, or would not end. Raised before anything is allocated."""


class ConvergenceError(MapkitError, ArithmeticError):
    """A numerical method did not reach the accuracy it promises."""


class MapkitWarning(UserWarning):
    """A result was returned, but there is a stated reason to doubt it."""
