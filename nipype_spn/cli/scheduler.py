"""A Nipype plugin for one machine, which does not poll and does not hang on a killed worker."""

import heapq
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import networkx as nx
from nipype import MapNode, Node
from nipype.pipeline.plugins.base import PluginBase
from nipype.pipeline.plugins.tools import report_crash

from nipype_spn.cli.resources import tune_memory
from nipype_spn.errors import StepsFailed

#: What a process holds once it has loaded the libraries, whether it is busy or not.
PROCESS_GB = 0.375


def worker_pool(processes: int, prepare: Callable[[], None]) -> ProcessPoolExecutor:
    """Make a pool whose workers call ``prepare`` first, and end when this process does."""
    # A plain fork of a process that has run threads can deadlock.
    context = multiprocessing.get_context("forkserver")
    return ProcessPoolExecutor(processes, context, _start_worker, (prepare,))


class LocalPlugin(PluginBase):
    """Run each node as soon as its inputs, a core and its memory are free.

    ``spare_gb`` is the memory beyond each worker's :data:`PROCESS_GB`. A node that fails stops only
    those that depend on it.
    """

    def __init__(
        self, pool: ProcessPoolExecutor, workers: int, cores: int, spare_gb: float
    ) -> None:
        super().__init__()
        self._pool, self._workers, self._cores, self._spare_gb = pool, workers, cores, spare_gb

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool = False) -> None:
        """Execute a flattened workflow."""
        self._graph = nx.DiGraph(graph.edges)
        self._graph.add_nodes_from(graph)
        self._order = {node: place for place, node in enumerate(nx.topological_sort(graph))}
        self._waiting_for = dict(self._graph.in_degree)
        self._ready: list[tuple[tuple[int, int], Node]] = []
        self._expanded: set[Node] = set()
        self._running: dict[Future, Node] = {}
        self._failures = 0
        for node, count in list(self._waiting_for.items()):
            if count == 0:
                self._enqueue(node, depth=0)
        try:
            while self._ready or self._running:
                self._start_what_fits()
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    trace = future.result()
                    self._finish(self._running.pop(future), trace)
        except BrokenProcessPool as error:
            steps = ", ".join(sorted(node.fullname for node in self._running.values()))
            message = (
                f"A worker was killed, most often for lack of memory, while running {steps}; "
                "run the same command to resume, with a lower --nprocs or more memory."
            )
            raise StepsFailed([message]) from error
        if self._failures:
            raise RuntimeError(f"{self._failures} nodes failed")

    def _enqueue(self, node: Node, depth: int) -> None:
        # Deepest first, so that a run is published before the next is begun.
        heapq.heappush(self._ready, ((-depth, self._order[node]), node))
        self._graph.nodes[node]["depth"] = depth

    def _start_what_fits(self) -> None:
        while self._ready:
            node = self._ready[0][1]
            busy = [*self._running.values(), node]
            if len(busy) > 1 and (
                len(busy) > self._workers
                or sum(each.n_procs for each in busy) > self._cores
                or sum(max(each.mem_gb - PROCESS_GB, 0) for each in busy) > self._spare_gb
            ):
                return
            heapq.heappop(self._ready)
            if not self._expand(node):
                self._running[self._pool.submit(_run_node, node)] = node

    def _expand(self, node: Node) -> bool:
        """Queue a MapNode's parts first; the node itself then finds them in the cache."""
        if not isinstance(node, MapNode) or node in self._expanded:
            return False
        self._expanded.add(node)
        parts = node.get_subnodes()
        self._waiting_for[node] = len(parts)
        for part in parts:
            self._order[part] = len(self._order)
            self._graph.add_edge(part, node)
            self._enqueue(part, self._graph.nodes[node]["depth"])
        return bool(parts)

    def _finish(self, node: Node, trace: list[str] | None) -> None:
        self._status_callback(node, "exception" if trace else "end")
        if trace:
            self._failures += 1
            report_crash(node, traceback=trace)
            return
        for dependent in self._graph.successors(node):
            self._waiting_for[dependent] -= 1
            if self._waiting_for[dependent] == 0:
                self._enqueue(dependent, self._graph.nodes[node]["depth"] + 1)


def _run_node(node: Node) -> list[str] | None:
    try:
        node.run()
    except Exception as error:
        return traceback.format_exception(error)
    return None


def _start_worker(prepare: Callable[[], None]) -> None:
    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        # An orphan would go on writing into the cache of the command that resumes.
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    tune_memory()
    prepare()
