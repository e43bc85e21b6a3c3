"""What the stages that handle one run share: its inputs, and the record made from them."""

import re
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from nipype.interfaces.base import File, InputMultiObject, Undefined, traits

from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import Stage, StageInputSpec, flat
from nipype_spn.interfaces._namesakes import told_apart
from nipype_spn.outputs.writer import sidecar_of, write_bytes
from nipype_spn.readers.handover import described_at, spare_place
from nipype_spn.readers.runs import Run
from nipype_spn.readers.tables.event_lists import EventList
from nipype_spn.readers.tables.labels import read_labels
from nipype_spn.readers.tables.realignment import PARAMETER_SOURCES
from nipype_spn.readers.timing import clock_beside, clock_sources
from nipype_spn.settings import InputSettings
from nipype_spn.settings._section import options_of
from nipype_spn.settings.inputs import LONGEST_TR_SECONDS
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.matching import name_parts, without_endings

_LAYOUT = next(option for option in options_of(InputSettings) if option.name == "series_layout")
_ONE_RUN = "give one run's, or make it an iterfield of a MapNode."


class LabelledInputSpec(StageInputSpec):
    """Inputs that say whose run a file is."""

    participant_id = traits.Either(
        traits.Str,
        traits.Int,
        hash_files=False,
        desc="The run's subject (default: sub-<label> in in_file's name). It goes into the "
        "outputs' names and the index, so give it wherever subjects' files are named alike.",
    )
    factors = traits.Dict(
        traits.Str,
        traits.Any,
        hash_files=False,
        desc="The run's levels, such as {'session': 'pre', 'run': 1}. They go into the outputs' "
        "names and the index.",
    )
    out_stem = traits.Str(
        hash_files=False, desc="Start of the outputs' names (default: in_file's)."
    )


class RunInputSpec(LabelledInputSpec):
    """Inputs of any stage that handles one run."""

    repetition_time = traits.Range(
        0.0,
        LONGEST_TR_SECONDS,
        exclude_low=True,
        desc="Time between volumes, in seconds (default: from the sidecar of in_file).",
    )
    start_time = traits.Float(
        desc="Time of the first acquired volume on the events' clock, in seconds (default: "
        "StartTime in the sidecar of in_file, or 0)."
    )
    events_file = File(exists=True, desc="BIDS events table, with times in seconds.")
    subject_info = traits.Any(
        Undefined,
        nohash=True,
        desc="In place of events_file: the run's Bunch of conditions, onsets and durations, as "
        "for SpecifyModel, in seconds. Its regressors are not used.",
    )
    event_files = InputMultiObject(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        desc="In place of events_file: an FSL three-column file per condition, named after it.",
    )
    confounds_file = File(
        exists=True,
        desc="A table of confounds, a row per volume: fMRIPrep's, your own, or the output of "
        "FramewiseDisplacement.",
    )
    realignment_parameters = InputMultiObject(
        File(exists=True),
        desc="The run's six parameters of motion correction, such as rp_*.txt or *.par. They give "
        "framewise displacement, and without confounds_file the 24 motion terms are regressed.",
    )
    parameter_source = traits.Enum(
        *PARAMETER_SOURCES,
        desc="The tool that wrote realignment_parameters; needed unless their name tells.",
    )
    outlier_files = InputMultiObject(
        File(exists=True), desc="Volumes to censor, from ArtifactDetect or fsl_motion_outliers."
    )

    def _found(self) -> list[Any]:
        has_clock = self._each("repetition_time") and self._each("start_time")
        sidecars = [] if has_clock else clock_sources(self._each("in_file"))
        return [*sidecars, *map(_event_values, self._each("subject_info"))]


def _event_values(info: Any) -> str:
    """Stand for a Bunch in the cache; its own repr rounds and shortens arrays."""
    try:
        return repr(EventList.from_subject_info(info))
    except InputError as error:
        return str(error)


class SeriesInputSpec(RunInputSpec):
    """Inputs of a stage that reads regional series."""

    in_file = File(
        exists=True,
        mandatory=True,
        desc="Regional series, a row per volume: TSV, CSV, .1D, .npy, .mat or .ptseries.nii.",
    )
    labels_file = File(exists=True, desc="Region names, for a file that has none or numbers.")
    outliers_file = File(
        exists=True,
        desc="XCP-D's table of the volumes that it removed (default: the one beside "
        "in_file, unless repetition_time and start_time are both given).",
    )
    series_layout = traits.Enum(*_LAYOUT.kind.__args__, usedefault=True, desc=_LAYOUT.help)
    filtered_hz = traits.Either(
        traits.Tuple(traits.Float, traits.Float),
        traits.List(traits.Float, minlen=2, maxlen=2),
        desc="The band to which in_file was filtered, in Hz, with 0 or inf for an open end "
        "(default: SoftwareFilters in its sidecar). Regressors are filtered likewise.",
    )

    def _found(self) -> list[Any]:
        # Beside the clock, the sidecar of series may hold their motion and their filter.
        places = (str(described_at(Path(path))) for path in self._each("in_file"))
        return [*super()._found(), *clock_sources(places)]


class RunStage(Stage):
    """A stage whose ``in_file`` is one run."""

    def _record(self, kind: Any, *, needs_clock: bool = False) -> Run:
        """Gather the inputs into a run; series are of use without a clock, unless one is needed."""
        path, files = Path(self.inputs.in_file), ("mask", "confounds", "events", "outliers")
        details: dict[str, Any] = {name: self._path(f"{name}_file") for name in files}
        step, start = self._given("repetition_time"), self._given("start_time")
        if kind != "matrix":
            with nullcontext() if needs_clock or step else suppress(InputError):
                found = clock_beside(described_at(path), step, start)
                details = found | {name: own for name, own in details.items() if own is not None}
        if hertz := self._given("filtered_hz"):
            if not 0 <= hertz[0] < hertz[1]:
                raise InputError(f"filtered_hz is {hertz}; give the lower edge, then the upper.")
            details["filtered_hz"] = tuple(hertz)
        labels = {name: level_text(own) for name, own in self._given("factors", {}).items()}
        if (subject := self._given("participant_id")) is not None:
            labels = {SUBJECT: str(subject), **labels}
        default = re.sub(r"(_desc-preproc)?(_bold|_timeseries)?$", "", without_endings(path.name))
        entities = name_parts(self._given("out_stem", default), labels)
        return Run(
            path=path,
            kind=kind,
            entities=told_apart(entities, path, self._folder),
            factors=labels,
            volumes=self._given("volumes"),
            event_list=self._event_list(),
            realignment=self._realignment(),
            parameter_source=self._given("parameter_source"),
            outlier_files=tuple(map(Path, self._given("outlier_files", ()))),
            **details,
        )

    def _event_list(self) -> EventList | None:
        forms = ("events_file", "subject_info", "event_files")
        if len(given := [name for name in forms if self._given(name) not in (None, [])]) > 1:
            raise InputError(f"{' and '.join(given)} each give the run's events; set one of them.")
        if "subject_info" in given:
            return EventList.from_subject_info(self.inputs.subject_info)
        if "event_files" not in given:
            return None
        if (runs := sum(isinstance(own, list) for own in self.inputs.event_files)) > 1:
            raise InputError(f"event_files lists {runs} runs; {_ONE_RUN}")
        return EventList.from_files(flat(self.inputs.event_files))

    def _realignment(self) -> Path | None:
        if len(files := self._given("realignment_parameters", [])) > 1:
            raise InputError(f"realignment_parameters lists {len(files)} runs; {_ONE_RUN}")
        return Path(files[0]) if files else None

    def _run_interface(self, runtime: Any) -> Any:
        runtime = super()._run_interface(runtime)
        # A node deletes the sidecar if only out_file is connected, and with it clock and motion.
        if "out_file" in self._results and (self._folder / "_node.pklz").exists():
            path = Path(self._results["out_file"])
            write_bytes(sidecar_of(spare_place(path)), sidecar_of(path).read_bytes())
        return runtime

    def _regions(self) -> pd.DataFrame | None:
        labels = self._path("labels_file")
        return None if labels is None else read_labels(labels)
