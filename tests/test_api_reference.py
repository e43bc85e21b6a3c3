"""Every public name is in the reference, and its docstring agrees with its code."""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import pytest
from nipype.interfaces.base import BaseInterface

from nipype_spn import workflows

ROOT = Path(__file__).parent.parent


def listed():
    """Map each name on the reference's pages to the members that are shown with it."""
    pages = "\n".join(path.read_text() for path in sorted(ROOT.glob("docs/reference/*.rst")))
    return {
        f"{module}.{name}": members.split()
        for module, body in re.findall(r"^\.\. api:: (\S+)\n\n((?:   .*\n)+)", pages, re.M)
        for name, _, members in (line.strip().partition(":") for line in body.splitlines())
    }


def documented():
    """Map each of those names, and each public method of theirs, to its object."""
    found = {}
    for path in listed():
        module, _, name = path.rpartition(".")
        found[name] = owner = getattr(import_module(module), name)
        if inspect.isclass(owner) and not issubclass(owner, BaseInterface | Exception):
            methods = inspect.getmembers(
                owner, lambda own: inspect.isfunction(own) or inspect.ismethod(own)
            )
            found |= {own.__qualname__: own for key, own in methods if key[0] != "_"}
    return found


def sections(text):
    """Map each numpydoc section to its entries, and each entry's first line to its description."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(text) + "\n", flags=re.M)
    return {
        title: re.findall(r"^(\S.*)\n((?: .*\n|\n)*)", body, re.M)
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def names_in(entries):
    return [name.strip("* ") for head, _ in entries for name in head.split(" : ")[0].split(",")]


def faults(member):
    """List what a docstring lacks, or says of things that do not exist."""
    parts, found = sections(member.__doc__ or ""), []
    if not re.match(r".+\.(\n\n|$)", inspect.cleandoc(member.__doc__ or "")):
        found.append("no summary of one line")
    section, wanted = "Parameters", []
    if not inspect.isclass(member):
        wanted = list(inspect.signature(member).parameters)
        if not parts.get("Returns") and not parts.get("Yields"):
            found.append("no Returns")
    elif is_dataclass(member):
        section = "Parameters" if "Parameters" in parts else "Attributes"
        wanted = [own.name for own in fields(member)]
    elif "__init__" in vars(member):
        wanted = list(inspect.signature(member).parameters)
    wanted = [name for name in wanted if name != "self" and name[0] != "_"]
    given = names_in(parts.get(section, []))
    found += [f"{name} is not documented" for name in wanted if name not in given]
    found += [f"{name} does not exist" for name in given if name not in wanted]
    entries = parts.get(section, [])
    found += [f"{head} has no description" for head, text in entries if not text.strip()]
    return found


def test_every_released_name_is_in_the_reference():
    shown = listed()
    members = {f"{path.rpartition('.')[2]}.{own}" for path in shown for own in shown[path]}
    lines = (ROOT / "tests/public_surface.txt").read_text().splitlines()
    released = {line.partition(":")[0] for line in lines} - {"nipype-spn", "nipype_spn.__version__"}
    assert released - set(shown) - members == set()


def test_docstrings_agree_with_signatures():
    members = documented()
    del members["Results"]  # Only the analyses make one, so its arguments are private.
    assert {name: found for name, own in members.items() if (found := faults(own))} == {}


def test_a_wrong_docstring_is_caught():
    def scale(values, factor):
        """Multiply

        Parameters
        ----------
        values : array
        by : float
            The factor.
        """

    assert faults(scale) == [
        "no summary of one line",
        "no Returns",
        "factor is not documented",
        "by does not exist",
        "values : array has no description",
    ]


@pytest.mark.parametrize("name", ["connectivity", "spn", "cost", "subnetwork", "icn"])
def test_a_factory_lists_its_workflows_fields(name):
    factory = getattr(workflows, f"init_{name}_wf")
    workflow, parts = factory(), sections(factory.__doc__)
    for title, node in {"Inputs": "inputnode", "Outputs": "outputnode"}.items():
        real = workflow.get_node(node).outputs.copyable_trait_names()
        assert sorted(names_in(parts[title])) == sorted(real)
