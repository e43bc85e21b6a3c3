"""The only interface that writes into the output folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_spn.interfaces._base import StageInputSpec
from nipype_spn.io.publishing import publish


class _PublishInputSpec(StageInputSpec):
    in_files = traits.List(File(exists=True), mandatory=True, desc="Files to copy, by base name.")
    out_dir = traits.Str(mandatory=True, hash_files=False, desc="Folder to copy them into.")
    prefix = traits.Str("", usedefault=True, desc="Text to put before each name.")
    receipt = traits.Str(
        mandatory=True,
        hash_files=False,
        desc="Name of the JSON file, written last, that lists the files. Those that an earlier "
        "receipt of this name listed, and this one does not, are removed.",
    )
    record = traits.Dict(usedefault=True, hash_files=False, desc="More facts for the receipt.")


class _PublishOutputSpec(TraitedSpec):
    receipt_file = File(desc="The receipt.")


class Publish(SimpleInterface):
    """Copy a set of files into a derivatives folder, each whole, and then their receipt."""

    input_spec = _PublishInputSpec
    output_spec = _PublishOutputSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        receipt = Path(self.inputs.out_dir, self.inputs.receipt)
        publish(map(Path, self.inputs.in_files), receipt, self.inputs.prefix, self.inputs.record)
        self._results["receipt_file"] = str(receipt)
        return runtime
