"""One statement of the report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A statement, with a ``detail`` that only the page shows.

    ``found`` is True for an effect, False for none, and None for a doubtful one or a description.
    """

    topic: str
    text: str
    detail: str = ""
    found: bool | None = None
    band: str = ""
