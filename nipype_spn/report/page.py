"""Assemble the page, and write it with its figures and methods."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import jinja2

from nipype_spn.outputs.writer import write_bytes
from nipype_spn.presentation.blocks import Block, Gallery, Picture, Table
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.style import as_svg
from nipype_spn.report.analyses import sections
from nipype_spn.report.checks import CHECKS, survival
from nipype_spn.report.files import file_guide
from nipype_spn.report.methods import write_up
from nipype_spn.report.summary import answers, describe_model, findings

#: Bytes of SVG in the page, a third more once encoded; further figures are only named.
_MOST_EMBEDDED = 6_000_000


@dataclass(frozen=True)
class ReportFiles:
    """What one model's report consists of."""

    page: Path
    model_page: Path
    methods: Path
    bibliography: Path
    figures: list[Path]


def build_report(output_dir: str | Path, model: str | None = None) -> Path:
    """Write ``report.html``, its figures and its methods from a model's tables alone.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT``, or a folder with the ``derivatives`` of embedded stages.
    model : str, optional
        The label in ``group/model-<label>_*``. By default, the model written last.

    Returns
    -------
    Path
        The page. A copy, and the methods, are beside the model's tables; the figures are
        ``figures/model-<label>_*.svg``.
    """
    return write_report(ModelResults(output_dir, model)).page


def write_report(results: ModelResults) -> ReportFiles:
    """Write a model's report, and remove those of its figures that it no longer has."""
    parts, methods, prefix = list(_parts(results)), write_up(results), f"model-{results.label}_"
    folder, templates = results.output_dir / "figures", _templates()
    blocks = [block for *_, own in parts for block in own]
    pictures, every = [own for own in blocks if isinstance(own, Picture)], findings(results)
    lead = max(pictures, key=lambda own: own.lead, default=None)
    paths: dict[str, Path] = {}
    embedded: dict[str, bytes] = {}
    for block in sorted(blocks, key=lambda own: own is not lead):
        if isinstance(block, Picture):
            svg = as_svg(block.draw())
            if len(svg) + sum(map(len, embedded.values())) <= _MOST_EMBEDDED:
                embedded[block.name] = svg
        elif isinstance(block, Gallery):
            svg = templates.get_template("gallery.svg.jinja").render(images=block.images).encode()
        else:
            continue
        paths[block.name] = write_bytes(folder / f"{prefix}{block.name}.svg", svg)
    page = templates.get_template("page.html.jinja").render(
        label=results.label,
        model=describe_model(results),
        findings=every,
        answers=answers(every),
        failed_checks=[own for own in every if own.topic == CHECKS and not own.minor],
        survival=partial(survival, results),
        lead=lead,
        warnings=results.warnings,
        sections=parts,
        alpha=results.alpha,
        paths=paths,
        embedded=embedded,
        methods=methods,
    )
    group = results.output_dir / "group"
    written = ReportFiles(
        methods=write_bytes(group / f"{prefix}methods.md", methods.markdown.encode()),
        bibliography=write_bytes(group / f"{prefix}methods.bib", methods.bibtex.encode()),
        model_page=write_bytes(group / f"{prefix}report.html", page.encode()),
        page=write_bytes(results.output_dir / "report.html", page.encode()),
        figures=list(paths.values()),
    )
    for path in folder.glob("model-*.svg"):
        if path.name.startswith(prefix) and path not in written.figures:
            path.unlink(missing_ok=True)
    return written


def _parts(results: ModelResults) -> Iterator[tuple[str, str, list[Block]]]:
    """Yield the anchor, title and blocks of each section that has something to show."""
    for section in sections():
        apart = section.by_scale and len(results.scales) > 1
        for view in results.each_scale() if apart else [results]:
            anchor, title = section.anchor, section.title
            blocks = [
                b for b in section.blocks(view) if not (isinstance(b, Table) and b.shown.empty)
            ]
            if apart:
                anchor, title = f"{anchor}-{view.scale}", f"{title} at scale {view.scale}"
                blocks = [
                    replace(b, name=f"band-w{view.scale}_{b.name}") if isinstance(b, Picture) else b
                    for b in blocks
                ]
            if blocks:
                yield anchor, title, blocks
    guide = [b for b in file_guide(results) if not (isinstance(b, Table) and b.shown.empty)]
    yield "files", "Files", guide


def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nipype_spn.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["kind"] = lambda block: type(block).__name__.lower()
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["unbroken"] = lambda text: re.sub(" ([=<>≤]) ", "\xa0\\1\xa0", text)
    environment.filters["printable"] = lambda text: re.sub("[\x00-\x1f]", " ", text)
    return environment
