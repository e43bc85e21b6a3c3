"""Both ways of using a cluster, against a real one-node Slurm."""

import os
import re
import shlex
import shutil
import subprocess

import pytest

from tests.commands import COMMAND, run_command
from tests.studies import series_study, tables_of, write

MODEL = ["--within", "condition", "--skip-report"]


@pytest.fixture
def on_slurm(shared, need):
    need(shutil.which("slurmctld") and os.geteuid() == 0, "needs Slurm's daemons, as root")

    def run(*commands):
        script = " && ".join(shlex.join(map(str, command)) for command in commands)
        done = subprocess.run(
            ["bash", shared / "tools/with-slurm", "bash", "-c", script],
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def study(tmp_path):
    root = series_study(tmp_path / "in", subjects=3)
    run_command(root, tmp_path / "local", "all", *MODEL)
    return root


@pytest.mark.slow
def test_the_plugin_passes_memory_and_cores_to_sbatch(on_slurm, study, tmp_path):
    plugin = write(tmp_path / "slurm.yml", "plugin: SLURM\nplugin_args:\n  sbatch_args: --time=7\n")
    jobs = on_slurm(
        [*COMMAND, study, tmp_path / "out", "all", *MODEL, "--use-plugin", plugin],
        ["squeue", "--states=all", "--noheader", "--format=job %j %m %c %l"],
    )
    asked = {
        name.split(".")[0]: rest
        for name, *rest in re.findall(r"^job (\S+) (\S+) (\d+) (\S+)", jobs, re.M)
    }
    assert asked["pool"] == ["1153M", "1", "7:00"]
    assert asked["correlate"] == ["717M", "1", "7:00"]
    assert tables_of(tmp_path / "out") == tables_of(tmp_path / "local")


@pytest.mark.slow
def test_a_job_array_then_one_group(on_slurm, study, tmp_path):
    start = shlex.join(map(str, [*COMMAND, study, tmp_path / "out"]))
    task = f"{start} participant --nprocs 1 --participant-label $SLURM_ARRAY_TASK_ID"
    on_slurm(
        ["sbatch", "--wait", "--array=1-3", "--wrap", task],
        ["sbatch", "--wait", "--wrap", f"{start} group {shlex.join(MODEL)}"],
    )
    assert tables_of(tmp_path / "out") == tables_of(tmp_path / "local")


@pytest.mark.slow
@pytest.mark.parametrize(("matrix_format", "by_plugin"), [("tsv", False), ("h5", True)])
def test_cancelled_jobs_and_a_full_disk_lose_nothing(
    on_slurm, study, tmp_path, matrix_format, by_plugin
):
    out, plugin = tmp_path / "out", write(tmp_path / "slurm.yml", "plugin: SLURM")
    flags = [*COMMAND, study, out, "all", *MODEL, "--matrix-format", matrix_format, "--nprocs", 1]
    job = shlex.join(map(str, flags))
    wait = f"timeout 200 bash -c 'until ls {out}/sub-*/func/*relmat.*; do sleep 0.05; done'"
    first = f"sbatch --wrap {shlex.quote(job)} && {wait}"
    if by_plugin:
        first = f"{job} --use-plugin {plugin} & {wait} && kill -9 $!"
    on_slurm(
        ["bash", "-c", first],
        ["bash", "-c", 'while [ -n "$(squeue -h)" ]; do scancel -f -s KILL --me; sleep 1; done'],
        ["bash", "-c", f"test ! -e {out}/group"],
        ["bash", "-c", "! sbatch --wait --wrap " + shlex.quote(f"ulimit -f 16; {job}")],
        ["sbatch", "--wait", "--wrap", job],
    )
    found, expected = (
        {name: table for name, table in tables_of(own).items() if name.startswith("group")}
        for own in (out, tmp_path / "local")
    )
    assert found == expected


@pytest.mark.parametrize(
    ("text", "work", "cause"),
    [
        ("plugin: SLURMGraph", "work", "use SLURM."),
        ("plugin: Slurm", "work", "plugin: SLURM"),
        ("plugin: SLURM", "a b;c", "--work-dir"),
    ],
)
def test_a_plugin_that_cannot_work_is_refused(command, tmp_path, text, work, cause):
    flags = ["--use-plugin", write(tmp_path / "plugin.yml", text), "--work-dir", work]
    assert cause in command(series_study(tmp_path / "in"), "out", "all", *flags, status=2)
