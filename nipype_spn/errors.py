"""Errors and warnings meant for users: each names the cause and the remedy."""

from collections.abc import Iterable
from os import PathLike

__all__ = ["DesignError", "InputError", "InputProblems", "SettingsError", "SpnError", "SpnWarning"]


class SpnError(ValueError):
    """Base of every error that the user can mend; the command prints it without a traceback."""


class InputError(SpnError):
    """A file or an array cannot be used as it is.

    Examples
    --------
    >>> print(InputError("has no onset column; add one.", "events.tsv"))
    events.tsv: has no onset column; add one.
    """

    def __init__(self, message: str, path: str | PathLike[str] | None = None) -> None:
        super().__init__(message if path is None else f"{path}: {message}")


class DesignError(SpnError):
    """The statistical model cannot be fitted to this study."""


class SettingsError(SpnError):
    """An option has a value that is not allowed."""


class InputProblems(SpnError):
    """Several problems found together, so that one does not hide the others."""

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SpnWarning(UserWarning):
    """The result stands, with a caveat; interfaces copy it into their sidecars."""
