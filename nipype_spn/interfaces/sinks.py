"""Write a set of outputs into the output folder."""

import shutil
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_spn.interfaces._base import StageInputSpec
from nipype_spn.outputs.publishing import publish, publish_model


class _PublishInputSpec(StageInputSpec):
    in_files = traits.List(
        File(exists=True), hash_files=False, mandatory=True, desc="Files to copy, by base name."
    )
    receipt = traits.Str(
        mandatory=True,
        hash_files=False,
        desc="The JSON file, written last, that lists the files beside it. Those that an earlier "
        "receipt of this name listed, and this one does not, are removed.",
    )
    record = traits.Dict(usedefault=True, hash_files=False, desc="More facts for the receipt.")
    scratch_dir = traits.Str(hash_files=False, desc="A folder to delete once all is published.")


class _PublishOutputSpec(TraitedSpec):
    receipt_file = File(desc="The receipt.")


class Publish(SimpleInterface):
    """Copy a set of files into a derivatives folder, each whole, and then their receipt."""

    input_spec = _PublishInputSpec
    output_spec = _PublishOutputSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        files, receipt = list(map(Path, self.inputs.in_files)), Path(self.inputs.receipt)
        if "Model" in self.inputs.record:
            publish_model(files, receipt, self.inputs.record, link=True)
        else:
            publish(files, receipt, "", self.inputs.record, link=True)
        if self.inputs.scratch_dir:
            shutil.rmtree(self.inputs.scratch_dir, ignore_errors=True)
        self._results["receipt_file"] = str(receipt)
        return runtime
