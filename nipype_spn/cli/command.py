"""One invocation: check everything, run the levels asked for, say what was found."""

import itertools
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

from nipype import Workflow

from nipype_spn.analyses.connectivity.plan import storage_advice
from nipype_spn.analyses.planning import Plan, plan_group, plan_study
from nipype_spn.cli.dry_run import describe_plan
from nipype_spn.cli.execution import Runner
from nipype_spn.cli.resources import tune_memory
from nipype_spn.cli.terminal import Terminal
from nipype_spn.errors import StepsFailed, caught_warnings
from nipype_spn.outputs.dataset_files import describe_dataset
from nipype_spn.outputs.locks import turn_at
from nipype_spn.outputs.models import model_label, replaced_model
from nipype_spn.outputs.publishing import withdraw
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.settings import Settings
from nipype_spn.settings.files import config_text, given_options
from nipype_spn.settings.study import with_options
from nipype_spn.workflows._wiring import keeping_sidecars, work_dir_of
from nipype_spn.workflows.group import planned_group_wf
from nipype_spn.workflows.participant import participant_chains

# Nipype takes more than linear time to flatten a workflow, so a large study goes in batches.
_CHAINS_PER_WORKFLOW = 100
_BRACKETS = (
    "Nipype cannot find its cache under a path with square brackets, so nothing will resume; give "
    "a --work-dir without them."
)


@dataclass
class Command:
    """What the user asked for; ``given`` names the options that they set."""

    input_dir: Path
    output_dir: Path
    level: str
    settings: Settings
    given: frozenset[str] = frozenset()
    dry_run: bool = False
    skip_report: bool = False
    terminal: Terminal = field(default_factory=Terminal)

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """Resolve the parsed arguments."""
        flags = dict(flags)
        folders = [flags.pop(name).expanduser().absolute() for name in ("input_dir", "output_dir")]
        level, dry_run, skip_report = (
            flags.pop(name, False) for name in ("level", "dry_run", "skip_report")
        )
        preset, config = flags.pop("preset", None), flags.pop("config", None)
        options = given_options(flags, preset, config)
        return cls(
            folders[0],
            folders[1],
            level,
            Settings.from_options(options),
            frozenset(options),
            dry_run,
            skip_report,
        )

    def run(self) -> None:
        """Do it, or raise an error meant for the user."""
        tune_memory()
        if self.dry_run:
            with tempfile.TemporaryDirectory() as scratch:
                plan = self._plan(Path(scratch))
            self.terminal.say(*describe_plan(plan))
            self._warn_of_replacing(plan.checked())
            return
        work_dir = work_dir_of(self.output_dir, self.settings)
        log_dir = (
            self.output_dir / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        )
        with (
            closing(Runner(self.settings.execution, work_dir, log_dir)) as runner,
            ExitStack() as held,
        ):
            runner.warm_up()
            # The group level reads the subjects' files as it plans, so it waits for them first.
            waits = self.level == "group" and (self.output_dir / "logs").is_dir()
            turns = self._turns(held, work_dir, None) if waits else []
            plan = self._plan(work_dir / "atlas").checked()
            turns = turns or self._turns(
                held, work_dir, {run.participant_id for run in plan.all_runs}
            )
            describe_dataset(self.output_dir)
            write_bytes(log_dir / "settings.toml", config_text(plan.settings, execution=True))
            if self.level != "group":
                self._participant_level(plan, runner)
            if self.level == "participant":
                self.terminal.say(
                    f"{len(plan.all_runs)} runs are done, in {self.output_dir}; run the group "
                    "level next."
                )
                return
            for hold_group in turns:
                hold_group()
            workflow = self._group_workflow(plan, runner)
            del plan  # It holds something of every run, and the analyses need the room.
            self._group_level(workflow, runner)
            self._conclude()

    def _turns(
        self, held: ExitStack, work_dir: Path, subjects: Collection[str] | None
    ) -> list[Callable[[], None]]:
        """Wait until no other command writes these subjects, in the outputs or in the cache."""
        waiting = partial(self.terminal.note, "Waiting for another command on the same files.")
        subjects = subjects if self.settings.inputs.participant_label else None
        with self._showing_warnings():
            return [
                held.enter_context(
                    turn_at(folder, subjects, writing=self.level != "group", waiting=waiting)
                )
                for folder in (self.output_dir, work_dir)
            ]

    @contextmanager
    def _showing_warnings(self) -> Iterator[None]:
        caveats: list[str] = []
        try:
            with warnings.catch_warnings(action="ignore"), caught_warnings() as caveats:
                yield
        finally:
            self.terminal.warn(caveats)

    def _warn_of_replacing(self, plan: Plan) -> None:
        if self.level != "participant" and (
            notice := replaced_model(self.output_dir, plan.settings)
        ):
            self.terminal.note(f"warning: {notice}")

    def _plan(self, scratch: Path) -> Plan:
        if "[" in str(scratch):
            self.terminal.warn([_BRACKETS])
        with self._showing_warnings(), self.terminal.progress("Checking inputs") as advance:
            folders = self.input_dir, self.output_dir
            plan = plan_study(*folders, self.level, self.settings, self.given, scratch, advance)
        if advice := storage_advice(plan.runs, len(plan.regions), self.settings):
            self.terminal.note(advice)
        return plan

    def _participant_level(self, plan: Plan, runner: Runner) -> None:
        chains, count = participant_chains(plan), len(plan.runs) + len(plan.subjects)
        size, failures = _CHAINS_PER_WORKFLOW if runner.is_local else count, []
        with self.terminal.progress(f"{len(plan.all_runs)} runs") as advance:
            while batch := dict(itertools.islice(chains, size)):
                workflow = keeping_sidecars("participant_wf")
                workflow.add_nodes(list(batch.values()))
                failures += runner.run(workflow, advance, len(batch) / count)
                # The group level must not use the older outputs of what failed.
                failed = {part for failure in failures for part in failure.node.split(".")}
                for receipt in (path for path, chain in batch.items() if chain.name in failed):
                    withdraw(receipt)
        if failures:
            raise StepsFailed(failure.message for failure in failures)

    def _group_workflow(self, plan: Plan, runner: Runner) -> Workflow:
        with self._showing_warnings():
            plan = plan if self.level == "group" else plan_group(plan).checked()
        self._warn_of_replacing(plan)
        plan.settings = with_options(plan.settings, {"nprocs": runner.cores_per_node})
        return planned_group_wf(plan, self.terminal.warnings)

    def _group_level(self, workflow: Workflow, runner: Runner) -> None:
        if shortage := runner.shortage(workflow):
            self.terminal.note(f"warning: {shortage}")
        with self.terminal.progress("Group statistics") as advance:
            if failures := runner.run(workflow, advance):
                raise StepsFailed(failure.message for failure in failures)

    def _conclude(self) -> None:
        from nipype_spn.report import build_report, headlines, model_warnings
        from nipype_spn.report.outdated import remove_outdated_report

        label = model_label(self.settings)
        self.terminal.warn(model_warnings(self.output_dir, label))
        where = [f"Tables: {self.output_dir / 'group'}/model-{label}_*"]
        if self.skip_report:
            remove_outdated_report(self.output_dir, label)
        else:
            with self.terminal.progress("Report"):
                where.append(f"Report: {build_report(self.output_dir, label)}")
        self.terminal.say(*headlines(self.output_dir, label), "", *where)
