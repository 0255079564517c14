"""Exceptions and warnings."""


class Error(Exception):
    """The base of all exceptions of this package."""


class ProblemError(Error, ValueError):
    """A problem cannot be read, makes no sense, or is too large."""


class DesignError(Error):
    """The terminal ingredients do not exist."""


class InputError(Error, ValueError):
    """A measurement or another argument was refused. The controller is as it was."""


class UnsupportedError(Error, NotImplementedError):
    """An operation or a feature of another tool has no counterpart here."""


class ProblemWarning(UserWarning):
    """A problem is legal, but may not do what its author meant."""


class FallbackWarning(RuntimeWarning):
    """A step did not go as it should, and its input may be a fallback."""
