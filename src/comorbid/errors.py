"""The errors and warnings that users are meant to see."""


class InputError(ValueError):
    """A file, table or setting can't be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were read, but perhaps not as the user meant."""


class ConvergenceWarning(UserWarning):
    """A fit finished, but its answer needs care. The message says what to do next."""
