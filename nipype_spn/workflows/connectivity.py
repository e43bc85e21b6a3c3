"""From one run's image to its matrices."""

from pathlib import Path
from typing import Any, Literal

from nipype import IdentityInterface, Merge, Node, Workflow

from nipype_spn.interfaces.timeseries import DenoiseTimeseries, ExtractTimeseries, ReadTiming
from nipype_spn.interfaces.wavelets import WaveletCorrelation
from nipype_spn.settings import Settings

# The image is streamed, so a run needs little beyond the libraries themselves.
RUN_MEMORY_GB = 0.5


def given(**inputs: Any) -> dict[str, Any]:
    """Keep the inputs that have a value, with paths as text."""
    return {
        name: str(value.absolute()) if isinstance(value, Path) else value
        for name, value in inputs.items()
        if value is not None
    }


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
        A label image, and its names if they are not beside it; or connect ``inputnode.atlas``.
    repetition_time, start_time
        In seconds. Without a repetition time, both come from the image's sidecar.
    settings
        Its ``atlas.min_coverage``, ``denoise``, ``events`` and ``wavelet`` are used.
    out_stem
        Start of the outputs' names, in place of the image's entities and the atlas's label.
    cells
        Which matrices a run with events gives; one without gives the whole run's.

    Inputs
    ------
    bold
        Preprocessed image, NIfTI or dtseries.
    mask, confounds, events
        Brain mask, fMRIPrep's confounds, BIDS events; each optional. With events there is a
        matrix per condition.
    atlas
        The label image.

    Outputs
    -------
    timeseries
        Denoised regional series.
    coverage
        Each region's share within the mask.
    matrices, index, coefficients
        Those of :class:`~nipype_spn.interfaces.WaveletCorrelation`.
    derivatives
        Every file worth keeping, with its sidecar.
    """
    settings = settings or Settings()
    workflow = Workflow(name=name)
    inputnode = Node(
        IdentityInterface(["bold", "mask", "confounds", "events", "atlas"], mandatory_inputs=False),
        "inputnode",
    )
    outputs = ["timeseries", "coverage", "matrices", "index", "coefficients", "derivatives"]
    outputnode = Node(IdentityInterface(outputs, mandatory_inputs=False), "outputnode")
    inputnode.inputs.trait_set(**given(atlas=atlas_file and Path(atlas_file)))
    extract = Node(
        ExtractTimeseries(
            min_coverage=settings.atlas.min_coverage,
            **given(labels_file=labels_file and Path(labels_file), out_stem=out_stem),
        ),
        "extract",
        mem_gb=RUN_MEMORY_GB,
    )
    # A node of its own, so that another strategy does not read the image again.
    denoise = Node(
        DenoiseTimeseries(
            events_column=settings.events.events_column, **settings.denoise.as_inputs()
        ),
        "denoise",
    )
    correlate = Node(
        WaveletCorrelation(
            whole_run=cells != "conditions",
            **settings.wavelet.as_inputs(),
            **settings.events.as_inputs(),
        ),
        "correlate",
    )
    collect = Node(Merge(3), "collect", run_without_submitting=True)

    clock = [("repetition_time", "repetition_time"), ("start_time", "start_time")]
    tables = [("confounds", "confounds_file"), ("events", "events_file")]
    connections: list[Any] = [
        (inputnode, extract, [("bold", "in_file"), ("mask", "mask_file"), ("atlas", "atlas_file")]),
        (
            inputnode,
            denoise,
            [
                ("bold", "source_file"),
                *(tables if settings.denoise.regress_task != "none" else tables[:1]),
            ],
        ),
        (inputnode, correlate, tables if cells != "whole_run" else tables[:1]),
        (extract, denoise, [("out_file", "in_file")]),
        (denoise, correlate, [("out_file", "in_file")]),
        (extract, collect, [("quality_files", "in1")]),
        (denoise, collect, [("derivatives", "in2")]),
        (correlate, collect, [("derivatives", "in3")]),
        (extract, outputnode, [("coverage_file", "coverage")]),
        (denoise, outputnode, [("out_file", "timeseries")]),
        (
            correlate,
            outputnode,
            [
                ("out_files", "matrices"),
                ("index_file", "index"),
                ("coefficients_file", "coefficients"),
            ],
        ),
        (collect, outputnode, [("out", "derivatives")]),
    ]
    if repetition_time is None:
        timing = Node(ReadTiming(), "timing", run_without_submitting=True)
        connections += [
            (inputnode, timing, [("bold", "in_file")]),
            (timing, denoise, clock),
            (timing, correlate, clock),
        ]
    else:
        for node in (denoise, correlate):
            node.inputs.trait_set(repetition_time=repetition_time, start_time=start_time or 0.0)
    workflow.connect([(source, target, list(fields)) for source, target, fields in connections])
    return workflow
