"""What jfgm raises and warns of."""


class InputError(ValueError):
    """The data or a setting cannot be used; the message names the cause."""


class DataWarning(UserWarning):
    """The data has a flaw that the fit works around."""


class ConvergenceWarning(RuntimeWarning):
    """A solver ran out of steps or met a non-finite value."""
