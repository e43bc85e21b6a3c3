"""Find one model among the files that embedded stages wrote, which have no receipt."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype_spn.errors import InputError
from nipype_spn.outputs.kinds import RELMAT
from nipype_spn.outputs.models import model_record
from nipype_spn.outputs.reader import read_sidecar
from nipype_spn.outputs.text import in_order
from nipype_spn.outputs.writer import same_content, sidecar_of
from nipype_spn.settings import EventSettings, ModelSettings, Settings, WaveletSettings
from nipype_spn.settings._section import names_of

# Per-run sidecars say how the matrices were made; these of their options hold for a whole model.
_OF_RUNS = names_of(WaveletSettings, EventSettings)
#: How a file's name ends if it belongs to a run, or only feeds a later stage.
_NOT_A_RESULT = re.compile(
    r"(^|_)(index|timeseries|coverage|snapshot|coefficients|bandseries|design|graphdesign|statmap|"
    r"mask|icnmaps|mixing|(desc-(ica|pca|dualreg)_components))\."
)


def loose_model(paths: Iterable[Path], source: str | Path) -> tuple[list[Path], dict[str, Any]]:
    """Return the group's files among ``paths``, each with its sidecar, and a record for them."""
    files: dict[str, Path] = {}
    options: dict[str, dict[str, Any]] = defaultdict(dict)
    for path in sorted(set(paths)):
        sidecar = {} if path.suffix == ".json" else _our_sidecar(path)
        is_result = not _NOT_A_RESULT.search(path.name) and (
            "Network" in sidecar or not path.stem.endswith(RELMAT.suffix)
        )
        if is_result and sidecar and not same_content(path, files.setdefault(path.name, path)):
            raise InputError(
                f"differs from {files[path.name]}; give the outputs of one model, from stages that "
                "had the same matrices and options.",
                path,
            )
        for name, value in sidecar.get("Settings", {}).items():
            if (is_result and name not in _OF_RUNS) or (
                path.stem.endswith("index") and name in _OF_RUNS
            ):
                options[name][repr(value)] = value
    if not files:
        raise InputError(
            "has no group results; run the group level first, or keep the derivatives of each "
            "embedded stage, which include their sidecars.",
            source,
        )
    agreed = {name: next(iter(own.values())) for name, own in options.items() if len(own) == 1}
    if clashes := set(names_of(ModelSettings)).intersection(options).difference(agreed):
        raise InputError(
            f"holds results that differ in {in_order(clashes)}; give one model's.", source
        )
    known = [*agreed, *names_of(ModelSettings)]
    record = model_record(Settings.from_options(agreed), known=known)
    return list(
        dict.fromkeys(own for path in files.values() for own in (path, sidecar_of(path)))
    ), record


def _our_sidecar(path: Path) -> dict[str, Any]:
    with suppress(InputError):
        return content if "FormatVersion" in (content := read_sidecar(path)) else {}
    return {}
