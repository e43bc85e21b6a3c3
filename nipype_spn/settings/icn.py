"""Options of the intrinsic-network analysis, a section per stage so that caches stay narrow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

PRESETS: dict[str, dict[str, Any]] = {
    "gordon2012": {
        "analyses": ("icn",),
        "within": ("condition",),
        "icn_fwhm": 8.0,
        "icn_hrf": "spm",
        "icn_components": 20,
        "icn_method": "match",
        "icn_cutoff": 0.1,
        "icn_max_fast_power": 0.5,
        "icn_min_match": 0.1,
    }
}


@dataclass(frozen=True, kw_only=True)
class IcnSourceSettings(Section):
    """Where the analysis starts."""

    icn_rest_task: tuple[str, ...] = option(
        (), "Tasks that are rest (default: those whose label starts with rest).", metavar="TASK"
    )
    icn_contrast_table: Path | None = option(
        None,
        "Your own contrast maps: a table of participant_id, file and optionally condition, mask "
        "and within-subject factors.",
        metavar="FILE",
    )
    icn_component_table: Path | None = option(
        None,
        "Your own subject components: a table of participant_id, file (a 4D image or a MELODIC "
        "folder) and optionally mixing and repetition_time (seconds).",
        metavar="FILE",
    )
    icn_group_components: tuple[Path, ...] = option(
        (), "Your own group components: 3D or 4D images, or a MELODIC folder.", metavar="PATH"
    )
    icn_method: Literal["match", "dual-regression", "group"] = option(
        "match",
        "How a subject's networks are found: as their own ICA components, matched to the group's "
        "(match); by dual-regression; or as the group's maps, the same for everyone (group).",
    )


@dataclass(frozen=True, kw_only=True)
class IcnFilterSettings(Section):
    """Filtering of rest and task runs."""

    icn_fwhm: float = option(
        8.0, "Smoothing of rest and task runs, FWHM in mm.", metavar="MM", low=0, high=50
    )
    icn_high_pass: float = option(
        1 / 128,
        "Drifts slower than this, in Hz, are removed where the confounds hold no cosines.",
        metavar="HZ",
        low=0,
    )


@dataclass(frozen=True, kw_only=True)
class IcnContrastSettings(Section):
    """The first-level model."""

    icn_baseline: str | None = option(
        None,
        "Condition that the others are compared with (default: the unmodelled baseline).",
        metavar="CONDITION",
    )
    icn_hrf: Literal["spm", "glover"] = option("spm", "Haemodynamic response of the task model.")


@dataclass(frozen=True, kw_only=True)
class IcaSettings(Section):
    """The size of the decomposition."""

    icn_components: int = option(
        20,
        "Number of components in the group's and in each subject's ICA.",
        metavar="N",
        low=2,
        high=300,
    )


@dataclass(frozen=True, kw_only=True)
class IcnLabelSettings(Section):
    """Which group components are networks, and their names."""

    icn_network_table: Path | None = option(
        None,
        "An edited copy of *_icnnetworks.tsv, which names the group's components and says which "
        "to keep.",
        metavar="FILE",
    )
    icn_reference_maps: tuple[Path, ...] = option(
        (),
        "Maps of known networks; a component is named after the file that it resembles most.",
        metavar="FILE",
    )
    icn_min_reference: float = option(
        0.3,
        "Spatial correlation above which a component takes a reference map's name.",
        metavar="R",
        low=0,
        high=1,
    )
    icn_white_matter: tuple[Path, ...] = option(
        (),
        "White-matter probability maps to average (default: fMRIPrep's, or else MNI152's).",
        metavar="FILE",
    )
    icn_csf: tuple[Path, ...] = option(
        (),
        "CSF probability maps to average (default: fMRIPrep's, or else MNI152's).",
        metavar="FILE",
    )
    icn_max_artefact: float = option(
        0.5,
        "A group component with a larger share of its peak in white matter, CSF and the brain's "
        "edge is an artefact; 1 keeps all.",
        metavar="SHARE",
        low=0,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class IcnMatchSettings(Section):
    """Which of a subject's components stand for the group's networks."""

    icn_cutoff: float = option(
        0.1,
        "Frequency, in Hz, above which a component's power counts as too fast for a network.",
        metavar="HZ",
        low=1e-6,
    )
    icn_max_fast_power: float = option(
        0.5,
        "A subject's component is dropped if more than this share of its power is above "
        "--icn-cutoff.",
        metavar="SHARE",
        low=0,
        high=1,
    )
    icn_min_match: float = option(
        0.1,
        "Spatial correlation above which a subject's component can match a group network.",
        metavar="R",
        low=0,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class IcnTestSettings(Section):
    """What the group statistics are about."""

    icn_weight: Literal["beta", "standardized_beta"] = option(
        "beta",
        "Which regression weight of a network to test. A standardised one also changes when "
        "other networks' weights do.",
    )
    icn_accuracy: tuple[str, ...] = option(
        (),
        "Scores to model as perfect or not (default: those with acc or accuracy in their name, "
        "and those that are all 0 or 1). With few subjects per network, each network's p is "
        "slightly too small.",
        metavar="COLUMN",
    )


@dataclass(frozen=True, kw_only=True)
class IcnSettings(
    IcnTestSettings,
    IcnMatchSettings,
    IcnLabelSettings,
    IcaSettings,
    IcnContrastSettings,
    IcnFilterSettings,
    IcnSourceSettings,
):
    """Options of the intrinsic-network analysis."""

    title = "Intrinsic networks"

    def _check(self) -> None:
        if self.icn_component_table and self.icn_method != "match":
            raise SettingsError(
                f"--icn-method {self.icn_method} does not use a subject's components; "
                "leave out --icn-component-table, or use --icn-method match."
            )

    @property
    def needs_subject_ica(self) -> bool:
        """Whether the subjects' components, or the group ICA that their stage feeds, are used."""
        return self.icn_method == "match" or not self.icn_group_components


#: The options that shape a subject's maps, and those of them that the group level has uses for.
MAP_OPTIONS = (
    "icn_rest_task", "icn_fwhm", "icn_high_pass", "icn_baseline", "icn_hrf", "icn_components",
    "denoise", "fd_threshold", "events_column", "conditions", "max_mean_fd", "max_scrubbed",
    "min_volumes", "seed", "max_motion",
)  # fmt: skip
FREE_MAP_OPTIONS = ("seed", "conditions")
