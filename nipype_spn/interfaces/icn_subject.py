"""From one subject's runs to contrast maps and resting components."""

from typing import Any

from nipype.interfaces.base import File, traits

from nipype_spn.analyses.icn import subject, tables
from nipype_spn.interfaces._base import Stage, StageOutputSpec, settings_spec
from nipype_spn.interfaces._icn_runs import SubjectSpec, TaskListSpec, listed_runs
from nipype_spn.outputs.collection import Outputs
from nipype_spn.settings import EventSettings, RandomSettings, Settings
from nipype_spn.settings.icn import IcaSettings, IcnContrastSettings
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.matching import name_parts

_ContrastSpec = settings_spec(IcnContrastSettings, (EventSettings, "events_column", "conditions"))


class _TaskContrastsInputSpec(SubjectSpec, TaskListSpec, _ContrastSpec):  # type: ignore[misc,valid-type]
    participant_id = traits.Str("sub-01", usedefault=True, hash_files=False, desc="The subject.")


class _TaskContrastsOutputSpec(StageOutputSpec):
    out_files = traits.List(File(), desc="Maps in percent: each condition's, then their mean.")
    conditions = traits.List(traits.Str, desc="Each map's condition; empty for the mean.")
    participant_ids = traits.List(traits.Str, desc="Each map's subject.")
    mask_files = traits.List(File(), desc="Each map's brain mask.")
    index_file = File(desc="A row per map, with its subject, condition and mask.")


class TaskContrasts(Stage):
    """Fit a subject's first-level model, and contrast each condition with the baseline.

    Each run has its own nilearn model with AR(1) noise; runs are combined by fixed effects. The
    mean of the conditions' maps is written too.
    """

    input_spec = _TaskContrastsInputSpec
    output_spec = _TaskContrastsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        runs, stem = listed_runs(self.inputs), name_parts(self._given("out_stem", ""))
        index = subject.fit_contrasts(runs, self.inputs.participant_id, stem, settings, out)
        return {
            "out_files": out.named(tables.STATMAP),
            "conditions": list(index["condition"].fillna("")),
            "participant_ids": list(index[SUBJECT]),
            "mask_files": out.named(tables.MASK) * len(index),
            "index_file": out.named(tables.CONTRAST_INDEX)[0],
        }


class _ComponentsOutputSpec(StageOutputSpec):
    out_file = File(desc="4D image of the components, as z-scores over voxels.")
    mixing_file = File(
        desc="The components' time courses, with each volume's run and time in seconds."
    )


class _SubjectICAInputSpec(SubjectSpec, settings_spec(IcaSettings, RandomSettings)):  # type: ignore[misc]
    pass


class _SubjectICAOutputSpec(_ComponentsOutputSpec):
    reduced_file = File(desc="4D image of the leading principal components, for GroupICA.")


class SubjectICA(Stage):
    """Smooth, denoise and join a subject's rest runs, and decompose them by spatial ICA."""

    input_spec = _SubjectICAInputSpec
    output_spec = _SubjectICAOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        stem = name_parts(self._given("out_stem", ""))
        subject.decompose_rest(listed_runs(self.inputs), stem, settings, out)
        return dict(zip(("out_file", "mixing_file", "reduced_file"), out.contents, strict=True))


class _DualRegressionInputSpec(SubjectSpec):
    group_file = File(exists=True, mandatory=True, desc="4D image of all the group's components.")


class DualRegression(Stage):
    """Find a subject's version of each group component in their rest runs, by dual regression."""

    input_spec = _DualRegressionInputSpec
    output_spec = _ComponentsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        stem = name_parts(self._given("out_stem", ""))
        subject.regress_rest(listed_runs(self.inputs), self.inputs.group_file, stem, settings, out)
        return dict(zip(("out_file", "mixing_file"), out.contents, strict=True))
