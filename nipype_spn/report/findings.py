"""What the tests show, in plain words."""

from pathlib import Path

from nipype_spn.io.icn_findings import summarize_icn
from nipype_spn.io.stored import read_output
from nipype_spn.report.results import model_files


def headlines(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return the few lines of findings that end the command."""
    files = model_files(output_dir, model)
    lines = [
        f"{term}: {(rows['sign'] < 0).sum()} edges lost and {(rows['sign'] > 0).sum()} gained "
        f"(reference: {rows['reference'].iloc[0]})."
        for path in files
        if path.name.endswith("_edgetests.tsv")
        for term, rows in read_output(path).groupby("term")
    ]
    return lines + summarize_icn(files)
