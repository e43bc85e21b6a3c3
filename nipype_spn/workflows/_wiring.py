"""What the factories share."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, MapNode, Merge, Node, Workflow

from nipype_spn.errors import SettingsError
from nipype_spn.interfaces._analysis import PlanJobs, RunJob
from nipype_spn.interfaces._base import Stage
from nipype_spn.outputs.links import allow_links, stale_links
from nipype_spn.outputs.text import short_hash
from nipype_spn.settings import Settings
from nipype_spn.settings.execution import ANALYSES
from nipype_spn.settings.study import option_values

#: The fields of every analysis of matrices. Those that an analysis has no use for are ignored.
MATRIX_FIELDS = (
    "in_files",
    "design_file",
    "behavior_file",
    "regions_file",
    "atlas_file",
    "node_file",
)


class PublishedNode(Node):
    """A node whose files, once published, are kept in its folder as links and not as copies."""

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Tell whether there is a result, and whether it is up to date, as a ``Node`` does."""
        folder = Path(self.output_dir())
        if stale_links([*folder.glob("*"), *folder.glob("mapflow/*/*")]):
            return False, False
        return super().is_cached(rm_outdated)

    def _run_command(self, execute: bool, copyfiles: bool = True) -> Any:
        result = super()._run_command(execute, copyfiles)
        if execute:
            allow_links(Path(self.output_dir()))
        return result


class PublishedMapNode(PublishedNode, MapNode):
    """A ``MapNode`` whose parts are such nodes."""

    def _make_nodes(self, cwd: str | None = None) -> Iterator[tuple[int, Node]]:
        for place, part in super()._make_nodes(cwd):
            part.__class__ = PublishedNode
            yield place, part


def given(**inputs: Any) -> dict[str, Any]:
    """Keep the inputs that have a value, with paths as text."""
    return {
        name: str(value.absolute()) if isinstance(value, Path) else value
        for name, value in inputs.items()
        if value is not None
    }


def stage(interface: type[Stage], settings: Settings, **inputs: Any) -> Stage:
    """Make an interface with those of the study's options that it has inputs for."""
    values = option_values(settings)
    options = {name: values[name] for name in interface.input_spec.class_trait_names(option=True)}
    return interface(**given(**options | inputs))


def same(names: Iterable[str]) -> list[tuple[str, str]]:
    """Connect fields to those of the same name."""
    return [(name, name) for name in names]


def collect(workflow: Workflow, sources: Sequence[tuple[Any, str]]) -> Node:
    """Join the lists of files that some nodes give, under the output ``out``."""
    node = Node(Merge(len(sources), ravel_inputs=True), "collect", run_without_submitting=True)
    for place, (source, field) in enumerate(sources, 1):
        workflow.connect(source, field, node, f"in{place}")
    return node


def work_dir_of(output_dir: Path, settings: Settings) -> Path:
    """Return the folder of Nipype's cache."""
    folder = settings.execution.work_dir or output_dir / ".work"
    # Cached results hold absolute paths, so a folder that was moved or copied must start afresh.
    return folder / f"at-{short_hash(str(folder.resolve()))}"


def keeping_sidecars(name: str) -> Workflow:
    """Start a workflow whose nodes keep every output, so that wiring never alters their hash."""
    workflow = Workflow(name=name)
    workflow.config["execution"] = {"remove_unnecessary_outputs": "false", "create_report": "false"}
    return workflow


def analysis_wf(
    interface: type[Stage],
    settings: Settings,
    *,
    name: str,
    mem_gb: float,
    jobs: str | None = None,
    **keywords: Any,
) -> Workflow:
    """Wire an analysis of matrices, with its interface's outputs.

    ``jobs`` names the analysis if it has slow work to spread; its ``jobs()`` takes ``keywords``.
    """
    if settings.behavior.event_scores:
        raise SettingsError(
            "event_scores needs the runs' events, which this workflow lacks; use init_group_wf, or "
            "give a table of scores."
        )
    workflow, known = Workflow(name), interface.input_spec.class_trait_names()
    fields = [
        *MATRIX_FIELDS,
        *(f"{other}_files" for other in ANALYSES if f"{other}_files" in known),
    ]
    inputnode = Node(IdentityInterface(fields), "inputnode")
    inputnode.inputs.trait_set(
        **given(behavior_file=settings.behavior.behavior, regions_file=settings.atlas.atlas_labels)
    )
    outputs = interface.output_spec().copyable_trait_names()
    outputnode = Node(IdentityInterface(outputs), "outputnode")
    build = PublishedNode(stage(interface, settings), "build", mem_gb=mem_gb)
    fields, derivatives = [own for own in fields if own in known], (build, "derivatives")
    if jobs is not None:
        options = getattr(settings, jobs).as_inputs()
        planner = stage(PlanJobs, settings, analysis=jobs, options=options, keywords=keywords)
        plan = Node(planner, "plan", mem_gb=0.5)
        spread = MapNode(RunJob(), ["job_file"], "jobs", mem_gb=0.5)
        pooled = ["in_files", "design_file", "behavior_file"]
        workflow.connect([
            (inputnode, plan, same([*pooled, "regions_file"])),
            (plan, spread, [("job_files", "job_file")]),
            (plan, build, [("out_files", "in_files"), *same(pooled[1:])]),
            (spread, build, [("out_file", "done_files")]),
        ])  # fmt: skip
        fields = [own for own in fields if own not in pooled]
        derivatives = collect(workflow, [(plan, "derivatives"), derivatives]), "out"
    workflow.connect(*derivatives, outputnode, "derivatives")
    results = same(own for own in outputs if own != "derivatives")
    workflow.connect([(inputnode, build, same(fields)), (build, outputnode, results)])
    return workflow
