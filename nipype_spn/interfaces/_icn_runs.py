"""What the stages that read one subject's voxels share: a list per property of the runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    File,
    InputMultiObject,
    Undefined,
    isdefined,
    traits,
)

from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import StageInputSpec, settings_spec
from nipype_spn.readers.runs import Run
from nipype_spn.readers.timing import clock_beside, clock_sources
from nipype_spn.settings import DenoiseSettings
from nipype_spn.settings.icn import IcnFilterSettings

#: The inputs that hold a value for each run, by the ending of their field in a workflow.
RUN_FIELDS = {
    "files": "in_files",
    "masks": "mask_files",
    "confounds": "confounds_files",
    "repetition_times": "repetition_times",
    "events": "events_files",
    "start_times": "start_times",
    "realignments": "realignment_parameters",
    "parameter_sources": "parameter_sources",
    "outliers": "outlier_files",
}
FilterSpec = settings_spec(IcnFilterSettings, (DenoiseSettings, "denoise", "fd_threshold"))


def files(desc: str, **metadata: Any) -> Any:
    """Declare one file or a list of them."""
    return InputMultiObject(File(exists=True), desc=desc, **metadata)


def optional_files(desc: str) -> Any:
    """Declare a list of files in which None stands for one that is absent."""
    return InputMultiObject(traits.Either(None, File(exists=True)), desc=desc)


def optional_numbers(desc: str) -> Any:
    """Declare a list of numbers in which None stands for one that is unknown."""
    return InputMultiObject(traits.Either(None, traits.Float), desc=desc)


def labels(desc: str, **metadata: Any) -> Any:
    """Declare a list of texts."""
    return InputMultiObject(traits.Str, desc=desc, hash_files=False, **metadata)


def per_file(inputs: Any, name: str, count: int) -> list[Any]:
    """Return an input as a list of ``count``; a single value serves every file."""
    given = getattr(inputs, name, Undefined)
    values = list(given) if isdefined(given) else [None]
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values for {count} files; give one for each.")
    return values * count if len(values) == 1 else values


class RunListSpec(StageInputSpec):
    """Runs, and what belongs to each."""

    in_files = files("Preprocessed 4D NIfTI runs.", mandatory=True)
    mask_files = optional_files("Each run's brain mask (default: every voxel with a signal).")
    confounds_files = optional_files("Each run's confounds table, a row per volume.")
    repetition_times = optional_numbers("Each run's TR, in seconds (default: from its sidecar).")
    realignment_parameters = optional_files("Each run's six parameters of motion correction.")
    parameter_sources = InputMultiObject(
        traits.Either(None, traits.Str),
        desc="The tool that wrote realignment_parameters, such as SPM or FSL.",
    )
    outlier_files = optional_files("Each run's volumes to censor, as ArtifactDetect lists them.")

    def _found(self) -> list[Any]:
        return clock_sources(self._each("in_files"))


class TaskListSpec(RunListSpec):
    """Task runs."""

    events_files = optional_files("Each run's events table, with times in seconds.")
    start_times = optional_numbers(
        "Time of each run's first volume on the events' clock, in seconds (default: StartTime in "
        "its sidecar, or 0)."
    )


class SubjectSpec(RunListSpec, FilterSpec):  # type: ignore[misc,valid-type]
    """The runs of one subject."""

    out_stem = traits.Str(hash_files=False, desc="Start of the outputs' names, such as sub-01.")


def listed_runs(inputs: Any, names: Iterable[str] = RUN_FIELDS.values()) -> list[Run]:
    """Gather lists of a value per run, in the order of ``RUN_FIELDS``, into runs."""
    names, runs = list(names), []
    columns = [per_file(inputs, name, len(getattr(inputs, names[0]))) for name in names]
    for path, mask, confounds, step, events, start, motion, tool, flags in zip(
        *columns, strict=True
    ):
        if step is not None and not step > 0:
            raise InputError(f"is given a TR of {step:g}; give it in seconds.", path)
        files = {"mask": mask, "confounds": confounds, "events": events, "realignment": motion}
        details: dict[str, Any] = {name: file and Path(file) for name, file in files.items()}
        details |= {"parameter_source": tool, "outlier_files": (Path(flags),) if flags else ()}
        details |= clock_beside(Path(path), step, start)
        runs.append(Run(path=Path(path), kind="image", entities={}, **details))
    return runs
