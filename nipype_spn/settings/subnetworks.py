"""Options of the subnetwork analysis.

``SubnetworkSettings`` joins one section per stage, so that a stage's cache depends on its own
options alone.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

PathLengths = Literal["inverse", "binary"]
Threshold = Literal["max", "mean"]

PRESETS: dict[str, dict[str, Any]] = {
    "taya2018": {
        "analyses": ("subnetworks",),
        # Scale 2 at the paper's repetition time of 2 s: 0.0625 to 0.125 Hz.
        "frequency": (0.09,),
        "wavelet": "la8",
        "estimator": "ledoit-wolf",
        "n_permutations": 10_000,
    }
}


@dataclass(frozen=True, kw_only=True)
class FilterSettings(Section):
    """How a matrix becomes a sparse graph."""

    subnetwork_cost: float | None = option(
        None,
        "Thin each graph to this share of its edges, the strongest (default: to its orthogonal "
        "minimum spanning trees).",
        metavar="COST",
        low=1e-9,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class CommunitySettings(Section):
    """How the communities of one graph are found."""

    community_resolutions: tuple[float, ...] = option(
        tuple(tenths / 10 for tenths in range(5, 26)),
        "Louvain resolutions among which each subject's is chosen; higher ones give smaller "
        "communities.",
        metavar="GAMMA",
        low=1e-3,
    )
    community_nulls: int = option(
        100,
        "Number of randomised graphs against which the resolution is chosen.",
        metavar="N",
        low=1,
    )
    louvain_runs: int = option(
        100, "Number of Louvain runs in each round of consensus clustering.", metavar="N", low=2
    )

    def _check(self) -> None:
        if not self.community_resolutions:
            raise SettingsError("--community-resolutions needs at least one value.")


@dataclass(frozen=True, kw_only=True)
class ConsensusSettings(Section):
    """How subjects' communities become the group's."""

    consensus_threshold: Threshold = option(
        "mean",
        "How often two regions must share a community, over subjects, to be linked in the "
        "group's consensus: as often as the mean of the permutation null, or as its max (which "
        "leaves many regions on their own).",
    )


@dataclass(frozen=True, kw_only=True)
class ModuleSettings(Section):
    """Which modules are measured, and how."""

    min_module_size: int = option(
        5, "Modules with fewer regions are left out of the metrics.", metavar="N", low=2
    )
    path_lengths: PathLengths = option(
        "inverse",
        "An edge's length in the subnetwork metrics: 1 / weight (inverse), or 1 (binary).",
    )


@dataclass(frozen=True, kw_only=True)
class SelectionSettings(Section):
    """The ridge selection of metrics."""

    selection_folds: int = option(
        4,
        "Folds of subjects in the cross-validation that selects the metrics that predict "
        "behaviour.",
        metavar="N",
        low=2,
    )


@dataclass(frozen=True, kw_only=True)
class SubnetworkSettings(
    SelectionSettings, ModuleSettings, ConsensusSettings, CommunitySettings, FilterSettings
):
    """Options of the subnetwork analysis."""

    title = "Subnetworks"

    partition: Path | None = option(
        None,
        "Your own modules, in place of detected ones: a table with the columns name and module. "
        "They are also the systems by which edges are summarised.",
        metavar="FILE",
    )
    partition_column: str | None = option(
        None,
        "Take the modules from this column of the atlas's table or of --partition. 'network' "
        "also finds Yeo's networks in Schaefer's names.",
        metavar="COLUMN",
    )
    partition_cells: Literal["reference", "all"] = option(
        "reference",
        "Find the modules in the reference condition, or in all conditions alike. Modules fit "
        "the condition they come from best, which biases the tests against that condition.",
    )

    @property
    def detects_modules(self) -> bool:
        """Whether the modules come from the data rather than from the user."""
        return self.partition is None and self.partition_column is None
