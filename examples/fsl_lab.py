"""An FSL lab's workflow with two visits, three-column event files and MCFLIRT's motion.

python examples/simulated_lab.py lab
python examples/fsl_lab.py lab results
"""

import sys
from pathlib import Path

import pandas as pd
from nipype import IdentityInterface, JoinNode, MapNode, Merge, Node, SelectFiles, Workflow

from nipype_spn.interfaces import BuildDesign, BuildReport, ExtractTimeseries, WaveletCorrelation
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_cost_wf, init_spn_wf

lab, results = (Path(folder).absolute() for folder in sys.argv[1:3])
settings = Settings.from_options(
    {"within": ["session", "condition"], "covariates": ["sleep"], "covariance": "robust"}
)

subjects = Node(IdentityInterface(["subject_id"]), "subjects")
subjects.iterables = "subject_id", list(pd.read_csv(lab / "subjects.csv")["participant_id"])
templates = {"func": "{subject_id}/*/filtered_func_data.nii.gz", "motion": "{subject_id}/*/*.par"}
select = Node(SelectFiles(templates, base_directory=lab), "select")

# Each subject's visits go through a MapNode, in the order in which SelectFiles sorts them.
per_visit = ["in_file", "realignment_parameters", "factors"]
run = {"repetition_time": 2, "parameter_source": "FSL"}
extract = MapNode(ExtractTimeseries(atlas_file=lab / "atlas.nii.gz", **run), per_visit, "extract")
correlate = MapNode(WaveletCorrelation(scale=2, **run), per_visit, "correlate")
correlate.inputs.event_files = [lab / "rest.txt", lab / "task.txt"]
extract.inputs.factors = correlate.inputs.factors = [{"session": "post"}, {"session": "pre"}]

# visits.csv has a row per visit, since sleep differs between them.
joined = ["matrices", "index_files", "series_files"]
design = JoinNode(BuildDesign(participants_file=lab / "visits.csv"), "design", "subjects", joined)
analyses = init_spn_wf(settings=settings), init_cost_wf(settings=settings)
tables = Node(Merge(2), "tables")
report = Node(BuildReport(output_dir=results), "report")

motion = ("motion", "realignment_parameters")
workflow = Workflow("fsl_lab", base_dir=results / "work")
workflow.connect(
    [
        (subjects, select, [("subject_id", "subject_id")]),
        (subjects, extract, [("subject_id", "participant_id")]),
        (subjects, correlate, [("subject_id", "participant_id")]),
        (select, extract, [("func", "in_file"), motion]),
        (select, correlate, [motion]),
        (extract, correlate, [("out_file", "in_file")]),
        (correlate, design, [("out_files", "matrices"), ("index_file", "index_files")]),
        (correlate, design, [("series_file", "series_files")]),
        (tables, report, [("out", "in_files")]),
    ]
)
for place, analysis in enumerate(analyses, 1):
    workflow.connect(design, "out_files", analysis, "inputnode.in_files")
    workflow.connect(design, "design_file", analysis, "inputnode.design_file")
    workflow.connect(analysis, "outputnode.derivatives", tables, f"in{place}")
workflow.run()
print(f"The report is {results / 'report.html'}, and its tables are in {results / 'group'}.")
