"""The failures that are shown to users as one message, without a traceback."""

# Exit statuses. 75 is EX_TEMPFAIL of sysexits.h: try again later.
FAILED, BAD_INPUT, STOPPED = 1, 2, 75


class InputError(ValueError):
    """The job cannot run as given. The message names the cause and the fix.

    Examples
    --------
    >>> from mpiseis import api
    >>> try:
    ...     api.medium_of([[1.5, 1.5], [1.8, 1.8]], 5)
    ... except api.InputError as error:
    ...     print(error)
    Give a positive spacing in m, velocity in m/s and density in kg/m³.
    """


class NumericalError(ArithmeticError):
    """The computation produced values that are not finite."""


class Interrupted(Exception):
    """A signal asked the run to stop, and all ranks agreed to."""

    def __init__(self, message: str, resumable: bool) -> None:
        super().__init__(message)
        self.resumable = resumable
