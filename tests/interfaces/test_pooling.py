import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr

from nipype_spn.errors import DesignError, InputError
from nipype_spn.interfaces import BuildDesign, PoolRuns, SPNBuilder, WaveletCorrelation
from tests.commands import read_tsv
from tests.studies import EVENTS, random_series, write


def test_motion_is_correlated_with_each_edge_as_scipy_does():
    matrices, motion = (
        [np.corrcoef(random_series(seed).T) for seed in range(8)],
        np.linspace(0.1, 0.5, 8),
    )
    for subject, matrix in enumerate(matrices):
        np.save(f"{subject}.npy", matrix)
    pd.DataFrame({"participant_id": range(8), "mean_fd": motion}).to_csv(
        "rows.tsv", sep="\t", index=False
    )
    PoolRuns(in_files=[f"{subject}.npy" for subject in range(8)], design_file="rows.tsv").run()
    expected = pearsonr(motion, [np.arctanh(matrix[0, 2]) for matrix in matrices])
    assert list(read_tsv("motion.tsv").loc[1, ["r", "p"]]) == pytest.approx(list(expected))


def test_plain_files_get_a_design_from_the_subjects_given(tmp_path):
    random_series(0).to_csv("my series.csv", index=False)
    events = write(tmp_path / "events.tsv", EVENTS)
    with pytest.raises(InputError, match="no RepetitionTime"):
        WaveletCorrelation(in_file="my series.csv").run()
    run = (
        WaveletCorrelation(
            in_file="my series.csv", repetition_time=2, scale=[1, 2], events_file=events
        )
        .run()
        .outputs
    )
    inputs = {"matrices": [run.out_files], "index_files": [run.index_file]}
    with pytest.raises(InputError, match="set participant_ids"):
        BuildDesign(**inputs).run()
    people = write(tmp_path / "people.tsv", "participant_id\tage\nann\t30\n")
    built = BuildDesign(**inputs, participant_ids=["ann"], participants_file=people).run().outputs
    assert built.out_files == run.out_files
    design = read_tsv(built.design_file)[["condition", "scale", "volumes", "age"]]
    assert design.to_numpy().tolist() == [
        [name, scale, 54, 30] for scale in (1, 2) for name in "ab"
    ]
    with pytest.raises(InputError, match="not among the matrices"):
        BuildDesign(**{**inputs, "matrices": [run.out_files[1:]]}, participant_ids=["ann"]).run()


def test_pooling_keeps_what_a_cells_runs_share(tmp_path):
    np.save("r.npy", np.corrcoef(random_series(0).T))
    rows = "participant_id;run;age;volumes\nann;1;30;10\nann;2;30;20\nbo;1;40;10\n"
    pooled = PoolRuns(in_files=["r.npy"] * 3, design_file=write(tmp_path / "rows.csv", rows)).run()
    design = read_tsv(pooled.outputs.design_file)
    assert "run" not in design
    assert design[["age", "volumes"]].to_numpy().tolist() == [[30, 30], [40, 10]]


def test_one_scale_is_never_compared_across_bands():
    design = pd.DataFrame({"participant_id": [1, 2], "scale": 2, "low_hz": [0.0625, 0.25]})
    design.to_csv("design.tsv", sep="\t", index=False)
    np.save("r.npy", np.corrcoef(random_series(0).T))
    with pytest.raises(DesignError, match="as their TRs differ"):
        SPNBuilder(in_files=["r.npy"] * 2, design_file="design.tsv").run()
