"""The report, as a step of a workflow."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    SimpleInterface,
    TraitedSpec,
    Undefined,
    isdefined,
    traits,
)

from nipype_spn.interfaces._base import flat
from nipype_spn.outputs.loose import loose_model
from nipype_spn.outputs.publishing import model_receipt, publish_model
from nipype_spn.outputs.text import file_labels


class _BuildReportInputSpec(BaseInterfaceInputSpec):
    output_dir = Directory(
        desc="The folder into which the report is written (default: the working directory). "
        "Without in_files, it holds group/, or what a DataSink kept of the stages' derivatives.",
    )
    in_files = traits.Any(
        Undefined,
        xor=["receipt_file"],
        desc="The derivatives of one model's stages, in any nesting. With those of "
        "WaveletCorrelation, the methods describe it too.",
    )
    model = traits.Str(desc="The label in group/model-<label>_*. Default: the model written last.")
    receipt_file = File(
        exists=True,
        xor=["model"],
        desc="The model's *_files.json, in place of its label; connect it to wait for the tables.",
    )


class _BuildReportOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="report.html, which shows the model reported last.")
    model_file = File(exists=True, desc="A copy of the page, beside the model's tables.")
    figure_files = traits.List(File(exists=True), desc="Each figure, as SVG.")
    methods_file = File(exists=True, desc="The methods, as Markdown.")
    bibliography_file = File(exists=True, desc="The methods' references, as BibTeX.")


class BuildReport(SimpleInterface):
    """Write a model's report, figures and methods from its tables.

    Examples
    --------
    >>> report = BuildReport(output_dir=".", model="condition")
    """

    input_spec = _BuildReportInputSpec
    output_spec = _BuildReportOutputSpec
    # Nipype hashes a folder by its name, and would not see the tables change.
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        from nipype_spn.presentation.results import ModelResults, label_of
        from nipype_spn.report.page import write_report

        model = self.inputs.model if isdefined(self.inputs.model) else None
        if isdefined(self.inputs.receipt_file):
            model = label_of(self.inputs.receipt_file)
        folder = Path(self.inputs.output_dir or runtime.cwd).absolute()
        if isdefined(self.inputs.in_files):
            files, record = loose_model(map(Path, flat(self.inputs.in_files)), "in_files")
            model = file_labels([model])[model] if model else record["Model"]
            publish_model(files, model_receipt(folder, model), record | {"Model": model})
        written = write_report(ModelResults(folder, model))
        self._results.update(
            out_file=str(written.page),
            model_file=str(written.model_page),
            figure_files=list(map(str, written.figures)),
            methods_file=str(written.methods),
            bibliography_file=str(written.bibliography),
        )
        return runtime
