"""The failures that are shown to users as one message, without a traceback."""


class InputError(ValueError):
    """The job cannot run as given. The message names the cause and the fix."""


class NumericalError(ArithmeticError):
    """The computation produced values that are not finite."""


class Interrupted(Exception):
    """A signal asked the run to stop, and all ranks agreed to."""
