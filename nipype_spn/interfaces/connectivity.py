"""From one run's image to its denoised series, and from those to its matrices."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from nipype.interfaces.base import File, InputMultiObject, traits

from nipype_spn.analyses.connectivity import compute
from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import StageOutputSpec, settings_spec
from nipype_spn.interfaces._runs import LabelledInputSpec, RunInputSpec, RunStage, SeriesInputSpec
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import RELMAT, RELMATS
from nipype_spn.readers.images.atlas import load_atlas, resolve_atlas
from nipype_spn.readers.tables.weights import Weights
from nipype_spn.settings import (
    AtlasSettings,
    DenoiseSettings,
    EventSettings,
    ExecutionSettings,
    Settings,
    WaveletSettings,
)
from nipype_spn.study import tables

_DENOISING_OPTIONS = (DenoiseSettings, (EventSettings, "events_column"))
_FORMAT = (ExecutionSettings, "matrix_format")


class _ExtractTimeseriesInputSpec(
    RunInputSpec,
    settings_spec(*_DENOISING_OPTIONS, (AtlasSettings, "min_coverage")),  # type: ignore[misc]
):
    in_file = File(exists=True, mandatory=True, desc="Preprocessed BOLD: 4D NIfTI or dtseries.")
    atlas_file = File(
        exists=True,
        mandatory=True,
        desc="A label image on any grid, a dlabel, 4D probabilistic maps, or coordinates.",
    )
    labels_file = File(exists=True, desc="Region names (default: the table beside the atlas).")
    mask_file = File(exists=True, desc="Brain mask; voxels outside it are not averaged.")

    def _found(self) -> list[Any]:
        tables = []
        with suppress(InputError):
            tables = [
                resolve_atlas(own, None, None, Path()).labels for own in self._each("atlas_file")
            ]
        return [*super()._found(), *tables]


class _ExtractTimeseriesOutputSpec(StageOutputSpec):
    out_file = File(desc="Series: a row per acquired volume, n/a where censored or not covered.")
    coverage_file = File(desc="Each region's voxels, and its share within the mask (0 to 1).")
    repetition_time = traits.Float(desc="Time between volumes, in seconds, where it is known.")
    start_time = traits.Float(desc="Time of the first row on the events' clock, in seconds.")
    quality_files = traits.List(File(), desc="The coverage table and the slices, with sidecars.")


class ExtractTimeseries(RunStage):
    """Reduce an image to a series for each region of an atlas, in one pass, and regress confounds.

    Regions are averaged, and probabilistic maps are fitted by least squares.
    The atlas fixes the columns and the image the rows: a region under ``min_coverage`` is a column
    of ``n/a``, and a non-steady-state or scrubbed volume a row of ``n/a``.
    """

    input_spec = _ExtractTimeseriesInputSpec
    output_spec = _ExtractTimeseriesOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        run = self._record("image")
        files = resolve_atlas(self.inputs.atlas_file, self._path("labels_file"), None, self._folder)
        if not self._given("out_stem"):
            run = replace(run, entities=compute.with_entities(run.entities, atlas=files.label))
        atlas = load_atlas(files.image, files.labels)
        series = compute.extract_series(run, atlas, settings.atlas.min_coverage, out)
        return {
            "quality_files": out.with_sidecars(out.contents),
            "coverage_file": out.named(tables.COVERAGE)[0],
            "out_file": compute.denoise_series(run, series, settings, out),
            "repetition_time": run.repetition_time,
            "start_time": run.repetition_time and run.start_time,
        }


class _DenoiseTimeseriesInputSpec(SeriesInputSpec, settings_spec(*_DENOISING_OPTIONS)):  # type: ignore[misc]
    source_file = traits.Str(hash_files=False, desc="The image behind in_file, for the sidecar.")


class _DenoiseTimeseriesOutputSpec(StageOutputSpec):
    out_file = File(desc="Residual series: a row per acquired volume, n/a where censored.")


class DenoiseTimeseries(RunStage):
    """Regress confounds and evoked responses out of regional series, and censor volumes.

    :class:`ExtractTimeseries` can do the same; as a node of its own, another strategy does not
    read the image again.
    """

    input_spec = _DenoiseTimeseriesInputSpec
    output_spec = _DenoiseTimeseriesOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        run = self._record("series")
        series = compute.series_of(run, self._regions(), self.inputs.series_layout)
        return {"out_file": compute.denoise_series(run, series, settings, out)}


class _WaveletCorrelationInputSpec(
    SeriesInputSpec,
    settings_spec(WaveletSettings, EventSettings, _FORMAT),  # type: ignore[misc]
):
    confounds_file = File(
        exists=True,
        desc="Confounds, read only for each cell's motion (default: the motion that "
        "ExtractTimeseries or DenoiseTimeseries recorded with in_file).",
    )
    realignment_parameters = InputMultiObject(
        File(exists=True), desc="Parameters of motion correction, read only for each cell's motion."
    )
    whole_run = traits.Bool(
        False, usedefault=True, desc="With events, write the whole run's matrix as well."
    )


class _WaveletCorrelationOutputSpec(StageOutputSpec):
    out_files = traits.List(
        File(), desc="Matrices of r, in the order of index_file; or one HDF5 file of them all."
    )
    index_file = File(desc="A row per matrix: its condition, band in Hz, and volumes.")
    coefficients_file = File(desc="Each region's mean coefficient per condition, in input units.")
    series_file = File(desc="The band-limited series behind each matrix, by its checksum (.npz).")


class WaveletCorrelation(RunStage):
    """Correlate regions within wavelet bands or a band-pass, over the whole run or per condition.

    The whole run is transformed and aligned in time before a condition's volumes are selected.

    References
    ----------
    Percival and Walden (2000), Wavelet Methods for Time Series Analysis.

    Examples
    --------
    >>> correlate = WaveletCorrelation(repetition_time=2.0, scale=[2, 3], participant_id="CON_01")
    >>> correlate.inputs.factors = {"session": "pre"}
    """

    input_spec = _WaveletCorrelationInputSpec
    output_spec = _WaveletCorrelationOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        run = self._record("series", needs_clock=True)
        series = compute.series_of(run, self._regions(), self.inputs.series_layout)
        compute.correlate_series(run, series, settings, out, whole_run=self.inputs.whole_run)
        return {
            "out_files": out.named(RELMAT) + out.named(RELMATS),
            "index_file": out.named(tables.INDEX)[0],
            "coefficients_file": next(iter(out.named(tables.COEFFICIENTS)), None),
            "series_file": out.named(tables.BAND_SERIES)[0],
        }


class _ImportMatrixInputSpec(LabelledInputSpec, settings_spec(_FORMAT)):  # type: ignore[misc]
    in_file = File(
        exists=True,
        mandatory=True,
        desc="A square matrix, or a stack: text, .npy, .mat, .netcc or .pconn.nii.",
    )
    labels_file = File(exists=True, desc="Region names, for a file that has none.")
    volumes = traits.Int(desc="Volumes behind the matrix, to weigh it against the cell's others.")
    weights = traits.Enum(
        *get_args(Weights),
        desc="What the file holds (default: what it shows). Fisher z is turned into r; other "
        "weights, such as streamline counts, stay as they are.",
    )
    layer = traits.Range(low=1, desc="Which matrix of a stack, counted from 1.")


class _ImportMatrixOutputSpec(StageOutputSpec):
    out_file = File(desc="The matrix, as a *_relmat.tsv or a *_relmat.h5.")
    index_file = File(desc="One row, with the matrix's name and volumes.")


class ImportMatrix(RunStage):
    """Check a ready-made connectivity matrix, and store it like one computed here."""

    input_spec = _ImportMatrixInputSpec
    output_spec = _ImportMatrixOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        run, layer = self._record("matrix"), self._given("layer")
        run = replace(run, weights=self._given("weights"), layer=layer and layer - 1)
        compute.import_matrix(run, self._regions(), settings, out)
        (matrix,) = out.named(RELMAT) + out.named(RELMATS)
        return {"out_file": matrix, "index_file": out.named(tables.INDEX)[0]}
