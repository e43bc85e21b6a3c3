"""What the analyses of matrices share: their inputs, and spreading their slow work."""

import pickle
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from nipype_spn.analyses.connectivity.manipulation import add_manipulation_checks
from nipype_spn.analyses.registry import check_analyses, compute_of
from nipype_spn.errors import caught_warnings, warn
from nipype_spn.interfaces._base import Stage, StageInputSpec, StageOutputSpec, flat, settings_spec
from nipype_spn.outputs.collection import FileName, Outputs
from nipype_spn.outputs.stamps import checksum, content_stamp
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.readers.tables.labels import read_labels
from nipype_spn.readers.tables.tables import read_table
from nipype_spn.settings import (
    ExclusionSettings,
    ModelSettings,
    RandomSettings,
    Settings,
)
from nipype_spn.settings.study import CHOICE_OPTIONS, with_options
from nipype_spn.study.sample import Sample, read_sample
from nipype_spn.study.stack import STACK_NAME, open_stack, write_stack
from nipype_spn.study.tables import BEHAVIOR, CELLS


class SampleInputSpec(settings_spec(*CHOICE_OPTIONS, ModelSettings, RandomSettings)):  # type: ignore[misc]
    """Inputs of a stage that takes a model's matrices."""

    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="Matrices of r.")
    design_file = File(
        exists=True,
        mandatory=True,
        desc="A row per matrix: participant_id, the model's columns, and optionally scale, low_hz, "
        "high_hz (Hz), volumes (the weight with which a cell's runs are pooled) and file. Rows are "
        "matched by file or by the matrices' names; only where those say nothing, by position.",
    )
    regions_file = File(exists=True, desc="The atlas's table: index, name, and x, y, z in mm.")


class SpreadInputSpec(SampleInputSpec):
    """Inputs of an analysis whose slow work was done by :class:`RunJob`."""

    behavior_file = File(exists=True, desc="Scores by participant_id, and perhaps by factors.")
    done_files = InputMultiObject(File(exists=True), desc="What the jobs gave, in their order.")


class AnalysisStage(Stage):
    """A stage that reads a model's matrices: a lab's own, or one stack that is pooled already."""

    def _sample(self, out: Outputs, settings: Settings) -> Sample:
        files, design = list(self.inputs.in_files), self.inputs.design_file
        labels, scores = self._path("regions_file"), self._path("behavior_file")
        atlas = None if labels is None else read_labels(labels)
        if Path(files[0]).name == STACK_NAME:
            sample = Sample(open_stack(files[0], design, atlas), scores and read_table(scores))
        else:
            limit = any(self._given(own.name) is not None for own in fields(ExclusionSettings))
            settings = with_options(settings, {"behavior": scores})
            sample = read_sample(files, design, settings, out, atlas, limit=limit)
            add_manipulation_checks(sample.cells.design, sample.scores, settings.model, out)
        return replace(
            sample, atlas=atlas, atlas_image=self._given("atlas_file") if labels else None
        )

    def _done(self) -> Sequence[Any]:
        """Join what the jobs gave, and raise their caveats here."""
        return _Done(self._given("done_files", []))


class _Done(Sequence[Any]):
    """The results in some jobs' files, of which one file is held at a time."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths, self._starts = paths, [0]
        self._read = lru_cache(maxsize=1)(lambda path: pickle.loads(Path(path).read_bytes()))
        for results, caveats in map(self._read, paths):
            self._starts.append(self._starts[-1] + len(results))
            for caveat in caveats:
                warn(caveat)

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, where: Any) -> Any:
        if isinstance(place := range(len(self))[where], range):
            return [self[own] for own in place]
        job = bisect_right(self._starts, place) - 1
        return self._read(self._paths[job])[0][place - self._starts[job]]


class _PlanJobsInputSpec(SampleInputSpec):
    behavior_file = File(exists=True, desc="Scores by participant_id, and perhaps by factors.")
    analysis = traits.Str(mandatory=True, hash_files=False, desc="The analysis, by name.")
    options = traits.Dict(usedefault=True, desc="Its own options.")
    keywords = traits.Dict(usedefault=True, desc="Further arguments of its jobs().")

    def _each(self, name: str) -> list[Any]:
        return super()._each(name) or flat(self.options.get(name, []))


class _PlanJobsOutputSpec(StageOutputSpec):
    out_files = traits.List(File(), desc="The one stack of the cells' edges.")
    design_file = File(desc="The cells.")
    behavior_file = File(desc="Their scores.")
    job_files = traits.List(
        File(), desc="The analysis's slow work, each part named by its content."
    )


class PlanJobs(AnalysisStage):
    """Pool a lab's matrices into one stack, and cut an analysis's slow work into jobs."""

    input_spec = _PlanJobsInputSpec
    output_spec = _PlanJobsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        settings = with_options(settings, self.inputs.options)
        sample, compute = self._sample(out, settings), compute_of(self.inputs.analysis)
        results = {name: self._given(name) for name in ("design_file", "behavior_file")}
        results["out_files"], cells = list(self.inputs.in_files), sample.cells
        if out.find(CELLS):
            check_analyses(
                cells.design,
                cells.regions if sample.atlas is None else sample.atlas,
                with_options(settings, {"analyses": self.inputs.analysis}),
            )
            write_stack(self._folder, cells, copy=True)
            results = out.found({"design_file": CELLS, "behavior_file": BEHAVIOR})
            results["out_files"] = [FileName(STACK_NAME)]
        # Named by content, a job that another model gave too is served from the cache.
        code = repr([content_stamp(Path(own)) for own in self.inputs._found() if own]).encode()
        jobs = map(pickle.dumps, compute.jobs(sample, settings, **self.inputs.keywords))
        paths = [write_bytes(self._folder / f"job-{checksum(job + code)}.pkl", job) for job in jobs]
        # A MapNode needs at least one part.
        paths = paths or [write_bytes(self._folder / "job-none.pkl", pickle.dumps(list))]
        return {**results, "job_files": list(map(str, paths))}


class _RunJobInputSpec(StageInputSpec):
    job_file = traits.Str(mandatory=True, hash_files=False, desc="One of PlanJobs' job_files.")


class _RunJobOutputSpec(StageOutputSpec):
    out_file = File(desc="What the job gave, and its caveats.")


class RunJob(Stage):
    """Do one part of an analysis's slow work."""

    input_spec = _RunJobInputSpec
    output_spec = _RunJobOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        with caught_warnings() as caveats:
            results = pickle.loads(Path(self.inputs.job_file).read_bytes())()
        return {
            "out_file": str(
                write_bytes(self._folder / "done.pkl", pickle.dumps((results, caveats)))
            )
        }
