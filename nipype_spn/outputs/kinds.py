"""What an output is, and the columns and outputs that several analyses share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

#: The latest format. Only runs whose matrices are in HDF5 need it; all other files are format 1.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Output:
    """A kind of output file: how its name ends, what it holds, what its columns mean."""

    suffix: str
    description: str
    columns: Mapping[str, str] = field(default_factory=dict)
    extension: str = ".tsv"

    def meaning(self, column: str) -> str | None:
        """Describe a column; ``None`` for one that the user named, such as a factor."""
        return self.columns.get(column) or COMMON_COLUMNS.get(column)


COMMON_COLUMNS = {
    "participant_id": "Subject.",
    "scale": "Wavelet scale; n/a for a band-pass.",
    "low_hz": "Lower edge of the band, in Hz.",
    "high_hz": "Upper edge of the band, in Hz.",
    "volumes": "Volumes whose coefficients entered the correlation.",
    "effective_df": "Effective degrees of freedom: volumes / 2^scale, or × 2 × TR × bandwidth.",
    "own_energy": "Share of the filter's energy that falls on the condition's own volumes.",
    "runs": "Runs pooled.",
    "mean_fd": "Mean framewise displacement, in mm.",
    "weights": "other where the weights are analysed as they are, such as streamline counts.",
    "imported_as": "The kind of weight in the ready-made file, as stated or as found.",
    "file": "Source file.",
    "node": "Region.",
    "node_a": "Region at one end of the edge.",
    "node_b": "Region at the other end of the edge.",
    "module_a": "Module; all for the whole graph.",
    "module_b": "The other module; the same for a module's own metric.",
    "metric": "Name of the measure.",
    "value": "Value of the measure.",
    "term": "Term of the model.",
    "level": "Level that the estimate compares with the reference.",
    "reference": "Reference level.",
    "estimate": "Level minus reference for a factor; otherwise the coefficient.",
    "F": "F statistic.",
    "df1": "Numerator degrees of freedom.",
    "df2": "Denominator degrees of freedom.",
    "p": "Uncorrected p-value.",
    "q": "Benjamini-Hochberg adjusted p-value.",
    "p_fwe": "Family-wise p-value, from permutations.",
    "sign": "-1 significantly lower (lost), +1 significantly higher (gained), 0 neither.",
}

RELMAT = Output("relmat", "A region-by-region matrix; the first column names the rows.")
RELMATS = Output(
    "relmat",
    "A run's region-by-region matrices. regions holds the names. Each matrix is a group, in which "
    "edges is the upper triangle, row by row, and diagonal the diagonal; NaN is a missing region.",
    extension=".h5",
)
#: A row of the table of exclusions.
Exclusion = tuple[str, str, str, str]
ALL_ANALYSES = "all analyses"
EXCLUSIONS = Output(
    "exclusions",
    "Each subject, run, cell, region or module left out, and why.",
    {
        "kind": "What was left out; events are those that the end of the run in item cut off.",
        "item": "Which one.",
        "scope": "What it was left out of.",
        "reason": "Why.",
    },
)
