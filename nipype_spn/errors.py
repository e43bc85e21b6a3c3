"""Errors and warnings meant for users: each names the cause and the remedy."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike

__all__ = ["DesignError", "InputError", "InputProblems", "SettingsError", "SpnError", "SpnWarning"]


class SpnError(ValueError):
    """Base of every error that the user can mend; the command prints it without a traceback.

    It is a ``ValueError``.
    """


class InputError(SpnError):
    """A file or an array cannot be used as it is.

    Parameters
    ----------
    message : str
        The cause, and the remedy.
    path : path, optional
        The file at fault, whose name then starts the message.

    Attributes
    ----------
    cause : str
        The message without the file's name.

    Examples
    --------
    >>> print(InputError("has no onset column; add one.", "events.tsv"))
    events.tsv: has no onset column; add one.
    """

    def __init__(self, message: str, path: str | PathLike[str] | None = None) -> None:
        super().__init__(message if path is None else f"{path}: {message}")
        self.cause = message


class RunTooShort(InputError):
    """A run has too few volumes for its band, its confounds or its events, as a false start has."""


class DesignError(SpnError):
    """The statistical model cannot be fitted to this study."""


class SettingsError(SpnError):
    """An option has a value that is not allowed."""


class InputProblems(SpnError):
    """Several problems found together, so that one does not hide the others.

    Parameters
    ----------
    problems : iterable of str
        A message for each.

    Attributes
    ----------
    problems : tuple of str
        The distinct messages, in order.
    """

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class StepsFailed(InputProblems):
    """The inputs passed their checks, and some steps failed all the same."""


class SpnWarning(UserWarning):
    """The result stands, with a caveat; interfaces copy it into their sidecars."""


def warn(message: str) -> None:
    """Give the user a caveat."""
    warnings.warn(message, SpnWarning, stacklevel=2)


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Hold back the caveats raised inside, and list each once when the block ends."""
    caveats: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpnWarning)
            yield caveats
    finally:
        caveats += dict.fromkeys(str(own.message) for own in caught if own.category is SpnWarning)
        for other in caught:
            if other.category is not SpnWarning:
                warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)


@contextmanager
def blaming(source: str | PathLike[str]) -> Iterator[None]:
    """Name the file in errors raised by code that sees only its arrays."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error), source) from error


@contextmanager
def collecting(problems: list[str], but: type[SpnError] | tuple[()] = ()) -> Iterator[None]:
    """Add a user's error to ``problems`` and go on; one of the kind ``but`` is raised."""
    try:
        yield
    except but:
        raise
    except InputProblems as error:
        problems.extend(error.problems)
    except SpnError as error:
        problems.append(str(error))
