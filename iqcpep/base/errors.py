"""The exceptions and warnings that are not plain ValueError or TypeError."""


class SolverError(RuntimeError):
    """A solver failed, so that nothing could be proved or attained."""


class FileFormatError(ValueError):
    """A file is not what its reader expects; the message names the place and the cause."""


class AssumptionWarning(UserWarning):
    """The result is true as printed, but the method does not rest where its oracles have their optimum."""


class AccuracyWarning(UserWarning):
    """The bracket is valid, but wider than was asked for."""
