"""Directives that write the reference from the package's own declarations, at build time.

``.. flags::`` lists the options of the command. ``.. help-of:: MODULE FUNCTION`` shows the help of
the parser that a function returns. ``.. api:: MODULE`` documents the names in its body, one on each
line; a class is followed by the members to show, as in ``Results: plot save``.
"""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any

from docutils import nodes
from nipype.interfaces.base import BaseInterface
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from nipype_spn.cli.help import ARGUMENTS, explained, spelled
from nipype_spn.cli.parser import topics
from nipype_spn.settings._section import Section, options_of
from nipype_spn.settings.study import sections

_OPTIONS = {own.name: own for section in sections().values() for own in options_of(section)}
_TRAIT_KINDS = {"Bool": "bool", "Dict": "dict", "Float": "float", "Int": "int", "Str": "str"}
_TRAIT_KINDS |= {"File": "file", "Directory": "folder", "Tuple": "tuple", "Range": "number"}
# Classes that are returned, so that a docstring's Returns can link to them.
_RETURNED = r"\*(\w*Results|Connectomes|Components|SpatialFit|PlantedStudy|IcnTruth|\w*Settings)\*"


class _Generated(SphinxDirective):
    def lines(self) -> Iterable[str]:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # Sphinx cannot tell when a declaration has changed.
        made = self.parse_text_to_nodes("\n".join(self.lines()), allow_section_headings=True)
        for node in made:
            node["support_smartquotes"] = False  # Readers copy the quoted values.
        return made


class _Flags(_Generated):
    def lines(self) -> Iterator[str]:
        yield from _table((f"``{name}``", _prose(text)) for name, text in ARGUMENTS.items())
        for title, topic in topics().items():
            yield from (title, "-" * len(title), "")
            for flag, keywords in topic.items():
                yield from (f".. option:: {spelled(flag, keywords)}", "")
                yield from (f"   {_prose(explained(keywords))}", "")


class _HelpOf(SphinxDirective):
    required_arguments = 2

    def run(self) -> list[nodes.Node]:
        module, function = self.arguments
        text = getattr(import_module(module), function)().format_help()
        return [nodes.literal_block(text, text, language="text")]


class _Api(_Generated):
    """A table of the names with their first lines, and then each one's docstring."""

    required_arguments, has_content = 1, True

    def lines(self) -> Iterator[str]:
        (module,) = self.arguments
        listed = {name: own.split() for name, _, own in (x.partition(":") for x in self.content)}
        found = {name: getattr(import_module(module), name) for name in listed}
        yield from (f".. currentmodule:: {module}", "")
        if len(listed) > 2:
            yield from _table((f":obj:`{k}`", v.__doc__.splitlines()[0]) for k, v in found.items())
        for name, member in found.items():
            if not inspect.isclass(member):
                yield from (f".. autofunction:: {name}", "")
            elif issubclass(member, BaseInterface):
                yield from (f".. autoclass:: {name}(**inputs)", "")
            elif issubclass(member, Section):
                yield from (f".. autoclass:: {name}(**options)", "")
            else:
                members = [f"   :members: {', '.join(listed[name])}"] * bool(listed[name])
                yield from (f".. autoclass:: {name}", *members, "")

    def run(self) -> list[nodes.Node]:
        made = super().run()
        if not hasattr(import_module(self.arguments[0]), "__all__"):
            # Users only receive a private module's classes, so neither its path nor arguments help.
            hidden = (addnodes.desc_addname, addnodes.desc_parameterlist)
            for entry in (own for own in made if isinstance(own, addnodes.desc)):
                entry[0].children = [own for own in entry[0] if not isinstance(own, hidden)]
        return made


def _traits(interface: Any) -> Iterator[str]:
    """Describe an interface's inputs and outputs; those that are flags link to their flag."""
    inputs, outputs = (
        {name: spec.trait(name) for name in sorted(spec.copyable_trait_names())}
        for spec in (interface.input_spec(), interface.output_spec())
    )
    own = {name: trait for name, trait in inputs.items() if not trait.option}
    yield from _field("Mandatory inputs", {k: v for k, v in own.items() if v.mandatory})
    yield from _field("Optional inputs", {k: v for k, v in own.items() if not v.mandatory})
    if options := [_linked_option(name) for name in inputs if name not in own]:
        yield f":Options, with their defaults: {', '.join(options)}"
    yield from _field("Outputs", outputs)
    yield ""


def _field(title: str, traits: dict[str, Any]) -> Iterator[str]:
    yield from [f":{title}:"] * bool(traits)
    for name, trait in traits.items():
        kind = _kind(trait.handler)
        default = trait.default_value()[1] if trait.usedefault else None
        details = [f"*{kind}*"] * bool(kind) + [f"default ``{default!r}``"] * (default is not None)
        aside = f" ({', '.join(details)})" * bool(details)
        yield f"   * **{name}**{aside} – {_prose(trait.desc)}"


def _kind(handler: Any) -> str:
    """Name what a trait takes, in a few words; nothing if it takes anything."""
    name = type(handler).__name__
    if name == "Enum":
        return " or ".join(f"'{value}'" for value in handler.values if value is not None)
    if name in ("List", "InputMultiObject"):
        item = _kind(handler.item_trait.handler)
        several = f"list of {item}{'s' * (item == 'file')}" if item.isalpha() else "list"
        return several if name == "List" or not item else f"{item.partition(' or ')[0]} or list"
    if name == "TraitCompound":
        return " or ".join(dict.fromkeys(filter(None, map(_kind, handler.handlers))))
    return _TRAIT_KINDS.get(name, "")


def _linked_option(name: str) -> str:
    option = _OPTIONS[name]
    default = "" if option.default in (None, ()) else f"={option.default!r}"
    return f":option:`{name}{default} <{option.flag}>`"


def _table(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield from (".. list-table::", "   :width: 100%", "   :widths: 30 70", "")
    for first, second in rows:
        yield from (f"   * - {first}", f"     - {second}")
    yield ""


def _prose(text: str) -> str:
    """Turn plain help into reStructuredText, with its flags as links."""
    text = re.sub(r"[*|`\\]|_(?!\w)", r"\\\g<0>", text)
    return re.sub(r"--[a-z][a-z-]*", r":option:`\g<0>`", text)


def _hide_private_arguments(*event: Any) -> tuple[str, None] | None:
    *_, signature, _returned = event
    return signature and (re.sub(r", _\w+=[^,]*(?=,|\)$)", "", signature), None)


def _complete_docstring(*event: Any) -> None:
    """Link the classes that are returned, and put an interface's traits before its examples."""
    *_, member, _options, lines = event
    lines[:] = [re.sub(rf"(?<!\*){_RETURNED}(?!\*)", r":class:`~.\1`", line) for line in lines]
    lines[:] = [line.replace(" -- ", " – ") for line in lines]  # Napoleon counts on smart quotes.
    if inspect.isclass(member) and issubclass(member, BaseInterface):
        at = next((at for at, own in enumerate(lines) if own.startswith(".. rubric")), len(lines))
        lines[at:at] = ["", *_traits(member)]


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directives, and set autodoc up for numpydoc."""
    app.setup_extension("sphinx.ext.autodoc")
    app.setup_extension("sphinx.ext.napoleon")
    app.add_directive("flags", _Flags)
    app.add_directive("help-of", _HelpOf)
    app.add_directive("api", _Api)
    app.connect("autodoc-process-signature", _hide_private_arguments)
    app.connect("autodoc-process-docstring", _complete_docstring, priority=600)
    app.config.autodoc_typehints = "none"
    app.config.autodoc_member_order = "bysource"
    app.config.toc_object_entries_show_parents = "hide"
    app.config.napoleon_google_docstring = False
    app.config.napoleon_use_param = app.config.napoleon_use_rtype = False
    app.config.napoleon_custom_sections = [
        (title, "params_style") for title in ("Inputs", "Outputs", "Attributes")
    ]
    return {"parallel_read_safe": True}
