"""Declare an option once; its flag, TOML key and Nipype trait all follow from the declaration."""

import math
import re
from dataclasses import dataclass, field, fields
from functools import cache
from inspect import cleandoc
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, Union, get_args, get_origin, get_type_hints

from nipype_spn.errors import SettingsError


def option(
    default: Any,
    help: str,
    *,
    metavar: str | tuple[str, ...] | None = None,
    low: float | None = None,
    high: float | None = None,
) -> Any:
    """Declare a field with its help text and the closed bounds of each number in it."""
    return field(
        default=default, metadata={"help": help, "metavar": metavar, "low": low, "high": high}
    )


@dataclass(frozen=True)
class Option:
    """A declared field; ``kind`` is its type with any ``| None`` taken off."""

    name: str
    kind: Any
    default: Any
    help: str
    metavar: str | tuple[str, ...] | None
    low: float | None
    high: float | None

    @property
    def flag(self) -> str:
        """The command-line spelling."""
        return "--" + self.name.replace("_", "-")

    @property
    def shown_default(self) -> str:
        """The default as one would type it; empty if the option is unset or off."""
        if isinstance(self.default, bool):
            return "on" if self.default else ""
        return _typed(self.default)

    def coerce(self, value: Any) -> Any:
        """Return ``value`` in the declared type, or say why it does not fit."""
        if value is None and self.default is None:
            return None
        return self._coerce(value, self.kind)

    def _coerce(self, value: Any, kind: Any) -> Any:
        arguments = get_args(kind)
        if get_origin(kind) is tuple:
            items = list(value) if isinstance(value, list | tuple) else [value]
            if arguments[-1] is not Ellipsis:
                self._require(len(items) == len(arguments), f"{len(arguments)} values", value)
            return tuple(self._coerce(item, arguments[0]) for item in items)
        if get_origin(kind) is Literal:
            self._require(value in arguments, "one of " + ", ".join(arguments), value)
            return value
        if kind is Path:
            self._require(isinstance(value, str | PathLike), "a path", value)
            return Path(value).expanduser().absolute()
        if kind is str and type(value) is int:
            return str(value)  # A label such as 1, which TOML and Python take for a number.
        if kind in (bool, str):
            self._require(
                isinstance(value, kind), "text" if kind is str else "true or false", value
            )
            return value
        numeric = isinstance(value, Integral if kind is int else Real) and type(value) is not bool
        wanted = "a whole number" if kind is int else "a finite number"
        self._require(numeric and math.isfinite(value), wanted, value)
        self._require(self.low is None or value >= self.low, f"at least {self.low}", value)
        self._require(self.high is None or value <= self.high, f"at most {self.high}", value)
        return kind(value)

    def _require(self, holds: bool, wanted: str, value: Any) -> None:
        if not holds:
            raise SettingsError(f"{self.flag} must be {wanted}, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Section:
    """A group of options, checked on construction.

    A field is a ``bool``, ``int``, ``float``, ``str``, ``Path`` or ``Literal``; a tuple of one of
    them; a tuple of pairs (a repeatable flag); or any of these ``| None`` with default ``None``.
    Field names are unique across sections, as each is a flag.
    """

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for declared in options_of(type(self)):
            object.__setattr__(self, declared.name, declared.coerce(getattr(self, declared.name)))
        self._check()

    def _check(self) -> None:
        """Raise :class:`SettingsError` where options contradict each other."""

    def as_inputs(self) -> dict[str, Any]:
        """Return the options that are set, as plain values for an interface, TOML or JSON.

        Returns
        -------
        dict
            Numbers, text and lists, by the option's name.
        """
        values = {declared.name: getattr(self, declared.name) for declared in fields(self)}
        return {name: _plain(value) for name, value in values.items() if value is not None}


def options_of(section: type[Section]) -> tuple[Option, ...]:
    """List the options that a section declares."""
    return _declared(section)  # type: ignore[arg-type]  # mypy takes the class for an instance


@cache
def _declared(section: type[Section]) -> tuple[Option, ...]:
    hints = get_type_hints(section)
    return tuple(
        Option(
            declared.name,
            _without_none(hints[declared.name]),
            declared.default,
            **declared.metadata,
        )
        for declared in fields(section)
    )


def with_parameters(section: type[Section]) -> str:
    """Return a section's docstring, with its options' help as its Parameters."""
    lines = ["Parameters", "----------"]
    for own in options_of(section):
        default = "optional" if own.default in (None, ()) else f"default {own.default!r}"
        # Help is plain text, and a docstring is reStructuredText.
        text = re.sub(r"--[a-z][a-z-]*|\S*\*\S*\w|\S+_\*", r"``\g<0>``", own.help)
        lines += [f"{own.name} : {_in_words(own.kind)}, {default}", f"    {text}"]
    summary, examples, rest = cleandoc(section.__doc__ or "").partition("\n\nExamples\n")
    return f"{summary}\n\n" + "\n".join(lines) + examples + rest


def _in_words(kind: Any) -> str:
    members = get_args(kind)
    if get_origin(kind) is Literal:
        return "{" + ", ".join(map(repr, members)) + "}"
    if get_origin(kind) is not tuple:
        return str(kind.__name__).lower()
    if members[-1] is Ellipsis:
        return f"list of {_in_words(members[0])}"
    return f"({', '.join(map(_in_words, members))})"


def _without_none(kind: Any) -> Any:
    if get_origin(kind) in (Union, UnionType):
        (kind,) = (member for member in get_args(kind) if member is not NoneType)
    return kind


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_typed, value))
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def names_of(*sections: Any) -> list[str]:
    """Name the options of some sections; ``(Section, "name", ...)`` stands for those named only."""
    parts = (
        own[1:] if isinstance(own, tuple) else [o.name for o in options_of(own)] for own in sections
    )
    return [name for part in parts for name in part]
