"""The group's intrinsic networks, their weights in each subject's task maps, and their tests."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from nipype_spn.analyses.icn import compute, networks, tables
from nipype_spn.analyses.icn.scores import read_numeric_scores, read_weights
from nipype_spn.analyses.icn.weights import regress_maps
from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import (
    MISSING_VALUES,
    Stage,
    StageInputSpec,
    StageOutputSpec,
    settings_spec,
)
from nipype_spn.interfaces._icn_runs import (
    files,
    labels,
    optional_files,
    optional_numbers,
    per_file,
)
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import EXCLUSIONS
from nipype_spn.readers.tables.tables import unify_levels
from nipype_spn.settings import ModelSettings, RandomSettings, Settings
from nipype_spn.settings.icn import IcaSettings, IcnLabelSettings, IcnMatchSettings, IcnTestSettings
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.subject_columns import with_model_columns, without_gaps
from nipype_spn.study.subject_tables import SubjectTables

_MODEL_OPTIONS = [
    own.name for own in fields(ModelSettings) if not own.name.startswith(("nbs_", "edge_"))
]
_Options = settings_spec(
    IcnTestSettings, (ModelSettings, *_MODEL_OPTIONS), RandomSettings, MISSING_VALUES
)


class _GroupICAInputSpec(settings_spec(IcaSettings, RandomSettings)):  # type: ignore[misc]
    in_files = files("Each subject's reduced_file, from SubjectICA.", mandatory=True)


class _GroupICAOutputSpec(StageOutputSpec):
    out_file = File(desc="4D image of the group's components, as z-scores over voxels.")


class GroupICA(Stage):
    """Find the group's independent components in its rest data, reading one subject at a time."""

    input_spec = _GroupICAInputSpec
    output_spec = _GroupICAOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        networks.group_components(self.inputs.in_files, settings, out)
        return {"out_file": out.find(tables.COMPONENTS, "group")}


class _LabelComponentsInputSpec(settings_spec(IcnLabelSettings)):  # type: ignore[misc]
    in_files = files("The group's components: 3D or 4D, zero outside the brain.", mandatory=True)


class _LabelComponentsOutputSpec(StageOutputSpec):
    out_file = File(desc="Table of each component's name, and whether it is kept as a network.")
    group_file = File(desc="All the components, as one image in the table's order.")


class LabelComponents(Stage):
    """Propose which group components are artefacts, and name the others from reference maps."""

    input_spec = _LabelComponentsInputSpec
    output_spec = _LabelComponentsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        networks.label_components(self.inputs.in_files, settings.icn, out)
        return {
            "out_file": out.find(tables.NETWORKS),
            "group_file": out.find(tables.COMPONENTS, "group"),
        }


class _MatchComponentsInputSpec(settings_spec(IcnMatchSettings)):  # type: ignore[misc]
    in_files = files("Each subject's components, as a 4D image.", mandatory=True)
    participant_ids = labels("Each image's subject.", mandatory=True)
    mixing_files = optional_files("Each image's time courses: SubjectICA's, or melodic_mix.")
    repetition_times = optional_numbers("TR of each melodic_mix, in seconds.")
    group_file = File(exists=True, mandatory=True, desc="4D image of the group's components.")
    networks_file = File(
        exists=True, desc="From LabelComponents: names, and which to keep (default: all)."
    )
    paired = traits.Bool(
        False, usedefault=True, desc="Component k can only be the group's k: for DualRegression."
    )


class _MatchComponentsOutputSpec(StageOutputSpec):
    out_file = File(desc="Table of each component's network, spatial r, fast power and status.")


class MatchComponents(Stage):
    """Match each subject's components to the group's networks, by spatial correlation.

    Components whose time courses have too much fast power are dropped first.

    References
    ----------
    Gordon, Stollstorff and Vaidya (2012), Human Brain Mapping 33, 1536–1552.
    """

    input_spec = _MatchComponentsInputSpec
    output_spec = _MatchComponentsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        names = {SUBJECT: "participant_ids", "file": "in_files", "mixing": "mixing_files"}
        subjects = _table(self.inputs, names | {"repetition_time": "repetition_times"})
        files = self.inputs.group_file, self._given("networks_file")
        table = networks.match_subjects(subjects, *files, settings.icn, self.inputs.paired)
        return {"out_file": out.table(tables.MATCHES, table)}


class _SpatialRegressionInputSpec(StageInputSpec):
    in_files = files("Unthresholded 3D contrast maps.", mandatory=True)
    participant_ids = labels("Each map's subject.", mandatory=True)
    conditions = labels("Each map's condition; empty for the mean over conditions (the default).")
    factors = traits.Dict(
        traits.Str,
        traits.List(traits.Str),
        hash_files=False,
        desc="Each map's level of further factors, by name. Maps that agree in all are averaged.",
    )
    mean_fd = optional_numbers("Each map's mean framewise displacement in mm, for the model.")
    mask_files = optional_files(
        "Each map's brain mask (default: where it is finite and some network is not zero)."
    )
    component_files = files("4D image of each subject's maps, or one for all.", mandatory=True)
    component_participant_ids = labels("Each image's subject; leave unset for one that serves all.")
    matches_file = File(exists=True, desc="From MatchComponents: which map is which network.")
    networks_file = File(exists=True, desc="From LabelComponents: names, and which to keep.")
    exclusions = traits.List(
        traits.List(traits.Str),
        hash_files=False,
        desc="What earlier stages left out (kind, item, scope, reason), to put on record.",
    )


class _SpatialRegressionOutputSpec(StageOutputSpec):
    out_file = File(desc="Long table of each map's beta, standardized_beta and r2.")
    exclusions_file = File(desc="The subjects and networks left out so far.")


class SpatialRegression(Stage):
    """Regress each contrast map on its subject's networks, resampled onto the map's grid.

    Where a cell has maps of conditions and none of their mean, their mean is regressed too.

    References
    ----------
    Gordon, Stollstorff and Vaidya (2012), Human Brain Mapping 33, 1536–1552.
    """

    input_spec = _SpatialRegressionInputSpec
    output_spec = _SpatialRegressionOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        names = {SUBJECT: "participant_ids", "condition": "conditions", "file": "in_files"}
        maps = _table(self.inputs, names | {"mask": "mask_files"}).fillna("")
        maps["condition"] = unify_levels(maps["condition"])
        for name, levels in self._given("factors", {}).items():
            if len(levels) != len(maps):
                raise InputError(f"factors needs a level of {name} for each of {len(maps)} files.")
            maps[name] = levels
        if self._given("mean_fd"):
            maps["mean_fd"] = np.array(per_file(self.inputs, "mean_fd", len(maps)), dtype=float)
        paths, owners = self.inputs.component_files, self._given("component_participant_ids")
        if owners is None and len(paths) == 1:
            images = dict.fromkeys(maps[SUBJECT], paths[0])
        elif owners is not None and len(set(owners)) == len(owners) == len(paths):
            images = dict(zip(owners, paths, strict=True))
        else:
            raise InputError("component_participant_ids must name one subject for each image.")
        files = self._given("matches_file"), self._given("networks_file")
        regress_maps(maps, images, *files, list(map(tuple, self._given("exclusions", []))), out)
        return {
            "out_file": out.find(tables.WEIGHTS),
            "exclusions_file": out.find(EXCLUSIONS, "icnmaps"),
        }


class _NetworkTestsInputSpec(_Options):  # type: ignore[misc,valid-type]
    in_file = File(exists=True, mandatory=True, desc="Table of weights, from SpatialRegression.")
    participants_file = File(exists=True, desc="participant_id, groups and covariates.")
    behavior_file = File(exists=True, desc="Numeric scores, per subject or per subject and cell.")


class _NetworkTestsOutputSpec(StageOutputSpec):
    activation_file = File(desc="One-sample test of each network in each contrast.")
    tests_file = File(desc="Each term of the model, such as load, on each network.")
    contrasts_file = File(desc="Post-hoc comparisons, with confidence intervals.")
    behavior_tests_file = File(desc="Regressions of the scores on the weights; only with scores.")


class NetworkTests(Stage):
    """Test which networks are engaged, what changes that, and whether it predicts behaviour.

    A network that a subject lacks is missing in the tests, and 0 in the regressions of behaviour.
    """

    input_spec = _NetworkTestsInputSpec
    output_spec = _NetworkTestsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        compute.refuse_result_columns(settings.model)
        weights = read_weights(self.inputs.in_file, settings.icn.icn_weight)
        people = SubjectTables(self._path("participants_file"))
        weights, left_out = without_gaps(with_model_columns(weights, people, settings), settings)
        if left_out:
            out.exclude(left_out, "icncells")
        path = self._given("behavior_file")
        scores = read_numeric_scores(path, weights, settings) if path else None
        compute.analyze(weights, scores, settings, out)
        further = {"contrasts_file": tables.CONTRASTS, "behavior_tests_file": tables.BEHAVIOR}
        return out.found(
            {"activation_file": tables.ACTIVATION, "tests_file": tables.TESTS}
        ) | out.found(further, "icn")


def _table(inputs: Any, names: Mapping[str, str]) -> pd.DataFrame:
    """Lay inputs that hold a value for each of ``in_files`` out as columns."""
    columns = {key: per_file(inputs, name, len(inputs.in_files)) for key, name in names.items()}
    return pd.DataFrame(columns, dtype=object)
