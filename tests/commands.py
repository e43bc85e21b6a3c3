"""Run the real command, and read what it wrote without the package's own readers."""

import subprocess
import sys

import pandas as pd

COMMAND = [sys.executable, "-m", "nipype_spn"]


def run_command(*arguments, status=0, **options):
    arguments = [str(argument) for argument in arguments]
    if "--nprocs" not in arguments:
        arguments += ["--nprocs", "1"]
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def read_tsv(path, **options):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False, **options)


def group_table(output, suffix):
    (path,) = (output / "group").glob(f"*_{suffix}.tsv")
    return read_tsv(path)


def costs(output, subject="sub-01"):
    return list(
        group_table(output, "metrics").query(
            "metric == 'weighted_cost' and participant_id == @subject"
        )["value"]
    )
