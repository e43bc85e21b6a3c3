"""Read the manual's code, and follow its tutorial."""

import io
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from glob import glob
from pathlib import Path

from nipype_spn.cli.main import main

ROOT = Path(__file__).parent.parent
TUTORIAL = ROOT / "docs" / "tutorial.md"


def fenced(page):
    """Each block of code on a page, after its language."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def follow_tutorial():
    """Run each step in the working folder.

    Return its Python names, and each output that the page shows beside what was really printed.
    """
    names, outputs, printed = {}, [], io.StringIO()
    for language, text in fenced(TUTORIAL):
        if language == "text":
            outputs.append((text, printed.getvalue()))
            continue
        with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
            status = exec(text, names) if language == "python" else _run(*shlex.split(text))
        assert not status, printed.getvalue()
    return names, outputs


def _run(program, *words):
    # In this process, which spares starting Python for each command.
    if (program, words[0]) == ("python", "-c"):
        return exec(words[1], {})
    assert program == "nipype-spn"
    expanded = [own for word in words for own in (glob(word) if "*" in word else [word])]
    return main([*expanded, "--nprocs", "1"])
