"""The works that the methods cite, read from ``references.bib``."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

_ENTRY = re.compile(r"^@\w+\{(\w+),$.*?^\}$", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^ +(\w+) = \{(.*)\},$", re.MULTILINE)


@dataclass(frozen=True)
class Reference:
    """A work as it is cited, as it is listed, and as BibTeX."""

    cited: str
    listed: str
    bibtex: str


@cache
def references() -> dict[str, Reference]:
    """Return every known work by its key."""
    text = files("nipype_spn.presentation").joinpath("references.bib").read_text(encoding="utf-8")
    return {entry[1]: _reference(entry[0]) for entry in _ENTRY.finditer(text)}


def _reference(bibtex: str) -> Reference:
    field = {
        name: re.sub(r"[{}]|\\(?=&)", "", value).replace("--", "–")
        for name, value in _FIELD.findall(bibtex)
    }
    authors = field["author"].split(" and ")
    surnames = [author.partition(",")[0] for author in authors]
    who = f"{surnames[0]} et al." if len(surnames) > 2 else " and ".join(surnames)
    place = field.get("journal") or field["publisher"]
    for name, form in (
        ("volume", " {}"),
        ("number", "({})"),
        ("pages", ", {}"),
        ("doi", ". doi:{}"),
    ):
        place += form.format(field[name]) if name in field else ""
    listed = f"{', '.join(authors)} ({field['year']}). {field['title']}. {place}"
    return Reference(f"{who}, {field['year']}", listed, bibtex)
