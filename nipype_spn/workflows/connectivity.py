"""From one run's image to its matrices."""

from pathlib import Path
from typing import Literal

from nipype import IdentityInterface, Node, Workflow

from nipype_spn.interfaces.connectivity import (
    DenoiseTimeseries,
    ExtractTimeseries,
    WaveletCorrelation,
)
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import PublishedNode, collect, given, same, stage

# The image is streamed, so a run needs little beyond the libraries themselves.
_RUN_MEMORY_GB = 0.5
_CLOCK = ("repetition_time", "start_time")
_MOTION = ("realignment_parameters", "parameter_source")
_EVENTS = ("subject_info", "event_files")


def init_connectivity_wf(
    *,
    atlas_file: str | Path | None = None,
    labels_file: str | Path | None = None,
    repetition_time: float | None = None,
    start_time: float | None = None,
    settings: Settings | None = None,
    out_stem: str | None = None,
    cells: Literal["conditions", "whole_run", "both"] = "conditions",
    name: str = "connectivity_wf",
) -> Workflow:
    """Build the workflow that turns a preprocessed run into wavelet correlation matrices.

    Parameters
    ----------
    atlas_file, labels_file
        A label image, 4D maps or a table of coordinates, and its names if they are not beside it;
        or connect ``inputnode.atlas``.
    repetition_time, start_time
        In seconds. Without a repetition time, both come from the image's sidecar.
    settings
        Its ``atlas``, ``denoise``, ``events`` and ``wavelet`` are used. The limits on motion and
        volumes are applied by the analyses' workflows, from the index.
    out_stem
        Start of the outputs' names, in place of the image's entities and the atlas's label.
    cells
        Which matrices a run with events gives; one without gives the whole run's.
    name
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        It extracts the series, denoises them and correlates them.

    Inputs
    ------
    bold
        Preprocessed image, NIfTI or dtseries.
    mask, confounds, events
        Brain mask, fMRIPrep's confounds, BIDS events; each optional. With events there is a
        matrix per condition.
    subject_info, event_files
        In place of ``events``: a Bunch in seconds, or FSL's three-column files.
    realignment_parameters, parameter_source, outlier_files
        Optional: motion and volumes to censor, as for Nipype's ``SpecifyModel``.
    atlas
        The atlas's file.
    participant_id, factors
        Optional: whose run it is, as for :class:`~nipype_spn.interfaces.WaveletCorrelation`.

    Outputs
    -------
    timeseries
        Denoised regional series.
    coverage
        Each region's share within the mask.
    matrices, index, coefficients, band_series
        Those of :class:`~nipype_spn.interfaces.WaveletCorrelation`.
    derivatives
        Every file worth keeping, with its sidecar.
    """
    settings, workflow = settings or Settings(), Workflow(name=name)
    owner = ["participant_id", "factors"]
    fields = ["bold", "mask", "confounds", "events", "atlas", *owner]
    fields += [*_MOTION, "outlier_files", *_EVENTS]
    inputnode = Node(IdentityInterface(fields, mandatory_inputs=False), "inputnode")
    outputs = ["timeseries", "coverage", "matrices", "index", "coefficients", "derivatives"]
    outputnode = Node(
        IdentityInterface([*outputs, "band_series"], mandatory_inputs=False), "outputnode"
    )
    atlas, labels = atlas_file or settings.atlas.atlas, labels_file or settings.atlas.atlas_labels
    if atlas_file or Path(atlas or "").is_file():
        inputnode.inputs.atlas = str(Path(atlas or "").absolute())
    extraction = given(
        min_coverage=settings.atlas.min_coverage,
        labels_file=labels and Path(labels),
        out_stem=out_stem,
        repetition_time=repetition_time,
        start_time=repetition_time and (start_time or 0.0),
    )
    extract = PublishedNode(ExtractTimeseries(**extraction), "extract", mem_gb=_RUN_MEMORY_GB)
    # A node of its own, so that another strategy does not read the image again.
    denoise = PublishedNode(stage(DenoiseTimeseries, settings), "denoise")
    correlate = PublishedNode(
        stage(WaveletCorrelation, settings, whole_run=cells != "conditions"), "correlate"
    )
    confounds = [("confounds", "confounds_file"), *same(_MOTION)]
    events = [("events", "events_file"), *same(_EVENTS)]
    evoked = settings.denoise.regress_task != "none"
    files = collect(
        workflow, [(extract, "quality_files"), (denoise, "derivatives"), (correlate, "derivatives")]
    )
    workflow.connect([
        (inputnode, extract, [("bold", "in_file"), ("mask", "mask_file"), ("atlas", "atlas_file")]),
        (inputnode, denoise, [("bold", "source_file"), *confounds, *events * evoked]),
        (inputnode, denoise, same(["outlier_files"])),
        (inputnode, correlate, confounds + events * (cells != "whole_run")),
        *((inputnode, node, same(owner)) for node in (extract, correlate)),
        (extract, denoise, [("out_file", "in_file"), *same(_CLOCK)]),
        (extract, correlate, same(_CLOCK)),
        (denoise, correlate, [("out_file", "in_file")]),
        (extract, outputnode, [("coverage_file", "coverage")]),
        (denoise, outputnode, [("out_file", "timeseries")]),
        (correlate, outputnode, [
            ("out_files", "matrices"),
            ("index_file", "index"),
            ("coefficients_file", "coefficients"),
            ("series_file", "band_series"),
        ]),
        (files, outputnode, [("out", "derivatives")]),
    ])  # fmt: skip
    return workflow
