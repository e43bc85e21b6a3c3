"""A model's published tables, read on demand."""

from pathlib import Path

from nipype_spn.io.stored import read_sidecar


def model_files(output_dir: str | Path, model: str | None) -> list[Path]:
    """List a model's files, the receipt first."""
    receipts = Path(output_dir, "group").glob(f"model-{model or '*'}_files.json")
    receipt = max(receipts, key=lambda path: path.stat().st_mtime_ns)
    return [receipt, *map(receipt.with_name, read_sidecar(receipt)["Files"])]


def model_warnings(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return the distinct warnings of a model's receipt and sidecars."""
    sidecars = [path for path in model_files(output_dir, model) if path.suffix == ".json"]
    return list(
        dict.fromkeys(text for path in sidecars for text in read_sidecar(path).get("Warnings", []))
    )
