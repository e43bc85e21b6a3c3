"""Run workflows under the plugin asked for, with Nipype's log in a file and failures in words."""

import logging
import math
import multiprocessing
import os
import re
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import forkserver
from pathlib import Path
from typing import Any

import yaml
from nipype import IdentityInterface, Workflow
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase

from nipype_spn.cli.resources import cores, memory_gb
from nipype_spn.cli.scheduler import PROCESS_GB, LocalPlugin, worker_pool
from nipype_spn.errors import InputError, SpnError
from nipype_spn.settings import ExecutionSettings

_LOCAL_PLUGINS = ("Linear", "MultiProc", "LegacyMultiProc")
_INTERPRETER_MB = 512
_USERS_ERROR = re.compile(r"^\s*nipype_spn\.errors\.\w+: (.+)$", re.MULTILINE)
_ANY_ERROR = re.compile(r"^\s*([\w.]*(?:Error|Exception)\b.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Failure:
    """A node that failed, by its full name, and why."""

    node: str
    message: str


class Runner:
    """Runs a command's workflows, which share one work folder, one log and one pool of workers."""

    def __init__(self, settings: ExecutionSettings, work_dir: Path, log_dir: Path) -> None:
        self.work_dir, self.log_dir = work_dir, log_dir
        self.plugin, self._arguments = _read_plugin(settings.use_plugin, work_dir)
        self._processes = settings.nprocs or self._arguments.get("n_procs") or cores()
        memory = settings.mem_mb and settings.mem_mb / 1024
        self._memory_gb = memory or self._arguments.get("memory_gb") or 0.9 * memory_gb()
        #: What a node may use. On a cluster, this machine's cores say nothing of a job's.
        self.cores_per_node = self._processes if self.is_local else settings.nprocs or 1
        if self.is_local:
            alone = self._workers(PROCESS_GB) < 2 or self.plugin == "Linear"
            self.plugin = "Linear" if alone else "MultiProc"
        self._pool_size = 0
        self._pool: ProcessPoolExecutor | None = None

    @property
    def is_local(self) -> bool:
        """Whether nodes run on this machine."""
        return self.plugin in _LOCAL_PLUGINS

    def warm_up(self) -> None:
        """Let the workers' libraries load while the inputs are checked."""
        if self.plugin == "MultiProc":
            multiprocessing.set_forkserver_preload([__name__, "nipype_spn.workflows.group"])
            forkserver.ensure_running()

    def close(self) -> None:
        """End the workers."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool, self._pool_size = None, 0

    def shortage(self, workflow: Workflow) -> str | None:
        """Say so if one step alone may need more memory than there is."""
        need = max(node.mem_gb for node in workflow._get_all_nodes())
        if not self.is_local or need <= self._memory_gb:
            return None
        return (
            f"A step may need {need * 1024:.0f} MB, and only {self._memory_gb * 1024:.0f} are "
            "allowed. If it is killed, raise --mem-mb or use fewer regions."
        )

    def _workers(self, largest_gb: float) -> int:
        """Count the workers that fit beside this process, where one takes the largest node."""
        spare = self._memory_gb - PROCESS_GB - max(largest_gb, PROCESS_GB)
        return min(self._processes, 1 + math.floor(spare / PROCESS_GB))

    def run(
        self, workflow: Workflow, progress: Callable[[float], None], share: float = 1
    ) -> list[Failure]:
        """Run a workflow as far as it goes; its nodes add up to ``share`` of the ``progress``."""
        nodes = [
            node
            for node in workflow._get_all_nodes()
            if not isinstance(node.interface, IdentityInterface)
        ]
        names = {node.name for node in nodes}

        def on_status(node: Any, status: str) -> None:
            if status != "start" and node.name in names:
                progress(share / len(nodes))

        workflow.base_dir = str(self.work_dir)
        workflow.config.setdefault("execution", {}).update(
            crashdump_dir=str(self.log_dir),
            crashfile_format="txt",
            stop_on_first_crash="false",
            job_finished_timeout=60,
        )
        _log_to(self.log_dir)
        earlier = set(self.log_dir.glob("crash-*"))
        plugin = self._make_plugin(nodes)
        # Not among plugin_args, which Nipype pickles into every MapNode.
        plugin._status_callback = on_status
        try:
            workflow.run(plugin)
        except SpnError:
            raise
        except Exception as error:
            crashes = sorted(set(self.log_dir.glob("crash-*")) - earlier)
            failures = [_read_crash(path) for path in crashes if path.stat().st_size]
            if failures:
                return failures
            if isinstance(error, OSError):
                raise
            logging.getLogger("nipype").exception("The workflow failed.")
            return [Failure(workflow.name, _cause(repr(error), workflow.name, self.log_dir))]
        return []

    def _make_plugin(self, nodes: list[Any]) -> Any:
        if self.plugin == "MultiProc":
            workers = self._workers(max((node.mem_gb for node in nodes), default=0))
            if workers != self._pool_size:
                self.close()
            if workers < 2:
                return plugins.LinearPlugin()
            self._pool = self._pool or worker_pool(workers, partial(_log_to, self.log_dir))
            self._pool_size, spare = workers, self._memory_gb - PROCESS_GB * (1 + workers)
            return LocalPlugin(self._pool, workers, self._processes, spare)
        if self.plugin == "SLURM":
            # Nipype's plugin passes on neither memory nor cores, and needs a login name.
            os.environ.setdefault("LOGNAME", "nipype-spn")
            for node in nodes:
                megabytes = math.ceil(node.mem_gb * 1024) + _INTERPRETER_MB
                node.plugin_args = {
                    "sbatch_args": f"--mem={megabytes}M --cpus-per-task={node.n_procs}"
                }
        return getattr(plugins, f"{self.plugin}Plugin")(plugin_args=self._arguments)


def _log_to(log_dir: Path) -> None:
    """Send Nipype's log, and warnings, to a file in place of the terminal."""
    path = log_dir / "nipype.log"
    logging.raiseExceptions = False
    logging.captureWarnings(True)
    warnings.filterwarnings("ignore", category=DeprecationWarning)
    for name in ("nipype", "py.warnings"):
        logger = logging.getLogger(name)
        if [getattr(handler, "baseFilename", None) for handler in logger.handlers] != [str(path)]:
            for earlier in logger.handlers:
                earlier.close()
            handler = logging.FileHandler(path, encoding="utf-8")
            handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
            logger.handlers, logger.propagate = [handler], False


def _read_plugin(path: Path | None, work_dir: Path) -> tuple[str, dict[str, Any]]:
    if path is None:
        return "MultiProc", {}
    try:
        content = yaml.safe_load(path.read_bytes())
        name, arguments = content["plugin"], dict(content.get("plugin_args") or {})
        plugin = getattr(plugins, f"{name}Plugin")
    except (OSError, yaml.YAMLError, TypeError, KeyError, ValueError, AttributeError) as error:
        raise InputError(
            "does not name a Nipype plugin; write, for example, `plugin: SLURM`.", path
        ) from error
    if issubclass(plugin, GraphPluginBase):
        raise InputError(
            f"names {name}, which returns before its jobs have run; use "
            f"{name.removesuffix('Graph')}.",
            path,
        )
    if name not in _LOCAL_PLUGINS and not re.fullmatch(r"[\w./+-]+", str(work_dir.resolve())):
        raise InputError(
            "would reach the cluster's shell unquoted; choose a --work-dir without spaces or "
            "punctuation.",
            work_dir,
        )
    return name, arguments


def _read_crash(path: Path) -> Failure:
    text = path.read_text(errors="replace")
    node = text.partition("\n")[0].removeprefix("Node: ")
    return Failure(node, _cause(text, node, path))


def _cause(trace: str, node: str, details: Path) -> str:
    if messages := _USERS_ERROR.findall(trace):
        return messages[-1]
    cause = (_ANY_ERROR.findall(trace) or ["no cause was recorded"])[-1]
    return (
        f"Step {node} failed ({cause}); the same command resumes, and the details are in {details}."
    )
