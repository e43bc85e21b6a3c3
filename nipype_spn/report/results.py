"""A model's results, for those who call the report."""

from pathlib import Path

from nipype_spn.presentation.results import ModelResults, label_of

__all__ = ["ModelResults", "label_of", "model_warnings"]


def model_warnings(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return the distinct warnings that were raised while a model was fitted.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT``, or a folder with the ``derivatives`` of embedded stages.
    model : str, optional
        The label in ``group/model-<label>_*``. By default, the model written last.

    Returns
    -------
    list of str
        Each message once.
    """
    return ModelResults(output_dir, model).warnings
