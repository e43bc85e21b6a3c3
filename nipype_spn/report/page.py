"""Write the page."""

import html
from pathlib import Path

from nipype_spn.io.writer import write_bytes
from nipype_spn.report.findings import headlines


def build_report(output_dir: str | Path, model: str | None = None) -> Path:
    """Write ``report.html`` for a model."""
    lines = "".join(f"<p>{html.escape(line)}</p>" for line in headlines(output_dir, model))
    page = f"<!doctype html><meta charset=utf-8><title>Findings</title>{lines}"
    return write_bytes(Path(output_dir, "report.html"), page.encode())
