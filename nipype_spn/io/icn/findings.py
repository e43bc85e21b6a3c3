"""Say in a few lines what the published tables of the intrinsic networks show."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from nipype_spn.io.catalog.common import Output
from nipype_spn.io.catalog.icn import ACTIVATION, BEHAVIOR, TESTS, WEIGHTS
from nipype_spn.io.stored import read_output, read_sidecar
from nipype_spn.io.tabular.tables import listed
from nipype_spn.io.writer import file_name
from nipype_spn.settings import ModelSettings


def summarize_icn(files: Sequence[Path]) -> list[str]:
    """Return up to three lines: engagement, the model's terms, and behaviour."""

    def find(output: Output, **entities: str) -> Path | None:
        ending = file_name(output, entities)
        return next((Path(path) for path in files if str(path).endswith(ending)), None)

    weights_file, activation_file = find(WEIGHTS), find(ACTIVATION)
    if weights_file is None or activation_file is None:
        return []
    weights, activation = (
        table[table["condition"].isna()]
        for table in map(read_output, (weights_file, activation_file))
    )
    fits, alpha = weights[weights["metric"] == "r2"], _alpha(activation_file)
    up, down = (_names(activation[activation["sign"] == sign]) for sign in (1, -1))
    lines = [
        f"Intrinsic networks: {activation['network'].nunique()} explain {fits['value'].mean():.0%} "
        f"of the task map's variance in {fits['participant_id'].nunique()} subjects; activated: "
        f"{up}; deactivated: {down} (Bonferroni p < {alpha:g})."
    ]
    for path, key, lead in (
        (find(TESTS), "term", "Networks whose weight depends on"),
        (find(BEHAVIOR, desc="icn"), "score", "Networks that predict"),
    ):
        if path is not None and len(table := read_output(path)):
            parts = [
                f"{name}: {_names(rows[rows['p_bonferroni'] < alpha], rows['p'].notna().any())}"
                for name, rows in table.groupby(key, sort=False)
            ]
            lines.append(f"{lead} {'; '.join(parts)} (Bonferroni p < {alpha:g}).")
    return lines


def _alpha(path: Path) -> float:
    return read_sidecar(path).get("Settings", {}).get("alpha", ModelSettings.alpha)


def _names(rows: pd.DataFrame, tested: bool = True) -> str:
    return listed(rows["network"].unique()) or ("none" if tested else "not testable")
