"""What every stage shares: inputs made from settings, one thread, sidecars, an exact cache."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    Undefined,
    isdefined,
    traits,
)
from nipype.utils.filemanip import hash_infile
from threadpoolctl import ThreadpoolController

from nipype_spn._version import __version__
from nipype_spn.errors import caught_warnings, warn
from nipype_spn.outputs.collection import FileName, Outputs
from nipype_spn.outputs.kinds import Output
from nipype_spn.outputs.stamps import SMALL_BYTES, checksum, content_stamp
from nipype_spn.settings import InputSettings, Settings
from nipype_spn.settings._section import Section, options_of
from nipype_spn.settings.study import option_values

_SCALAR_TRAITS = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}
_FILES = (Path, tuple[Path, ...])
#: For :func:`settings_spec`, in a stage that reads covariates or scores.
MISSING_VALUES = (InputSettings, "missing_values")


class StageInputSpec(BaseInterfaceInputSpec):
    """Inputs of every stage."""

    # Nipype's cache does not see code, so the version stands in for it.
    version = traits.Str(
        __version__, usedefault=True, desc="Package version; another version recomputes."
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Hash small files by content, and also what the stage will find by itself."""

        def described(value: Any, as_file: bool) -> Any:
            if isinstance(value, list | tuple):
                return [described(item, as_file) for item in value]
            if not (as_file and isinstance(value, str | Path) and os.path.isfile(value)):
                return repr(value)
            if (status := os.stat(value)).st_size <= SMALL_BYTES:
                return f"{value} {content_stamp(Path(value))}"
            exact = hash_infile(value) if hash_method == "content" else status.st_mtime_ns
            return f"{value} {status.st_size} {exact}"

        inputs = [
            (name, described(value, not self.has_metadata(name, "hash_files", False)))
            for name, value in sorted(self.trait_get().items())
            if isdefined(value) and not self.has_metadata(name, "nohash", True)
        ]
        inputs.append(("found", described(self._found(), as_file=True)))
        return inputs, checksum(repr(inputs).encode())

    def _found(self) -> list[Any]:
        """List the files and values that the stage looks up beside its inputs."""
        # The modules that hold a lab's own metrics.
        own = [name.partition(":")[0] for name in self._each("cost_metrics") if ":" in name]
        with suppress(ImportError, ValueError):
            return [getattr(find_spec(module), "origin", None) for module in own]
        return []

    def _each(self, name: str) -> list[Any]:
        """Return an input as a flat list; in a MapNode, any may hold a value for each part."""
        value = getattr(self, name, Undefined)
        return flat(value) if isdefined(value) else []


class StageOutputSpec(TraitedSpec):
    """Outputs of every stage."""

    derivatives = traits.List(File(exists=True), desc="Every file written, with its sidecar.")


def settings_spec(*sections: type[Section] | tuple[Any, ...]) -> Any:
    """Make an input spec with a trait for each option of these sections.

    ``(Section, "name", ...)`` takes the named options only. A trait left unset takes its
    section's default when the stage runs.
    """
    declared = {}
    for wanted in sections:
        section, *names = wanted if isinstance(wanted, tuple) else (wanted,)
        for option in options_of(section):
            if names and option.name not in names:
                continue
            default = "" if option.default in (None, ()) else f" Default: {option.default}."
            # Text that happens to name a file is still text.
            declared[option.name] = _trait(
                option.kind,
                desc=option.help + default,
                hash_files=option.kind in _FILES,
                option=True,
            )
    return traits.MetaHasTraits("_SettingsSpec", (StageInputSpec,), declared)


def tables_spec(kinds: Mapping[str, Output]) -> Any:
    """Make an output spec with a file for each kind of table, described as its sidecar is."""
    declared = {name: File(desc=kind.description) for name, kind in kinds.items()}
    return traits.MetaHasTraits("_TablesSpec", (StageOutputSpec,), declared)


def fields_spec(base: Any, names: Iterable[str]) -> Any:
    """Make a spec whose further traits take anything, as a workflow's own fields do."""
    declared = {name: traits.Any(Undefined, hash_files=False) for name in names}
    return traits.MetaHasTraits("_FieldsSpec", (base,), declared)


def _trait(kind: Any, **metadata: Any) -> Any:
    if get_origin(kind) is Literal:
        return traits.Enum(*get_args(kind), **metadata)
    if get_origin(kind) is tuple:
        item = _trait(get_args(kind)[0])
        return traits.Either(traits.List(item), item, traits.List, traits.Tuple, **metadata)
    return File(exists=True, **metadata) if kind is Path else _SCALAR_TRAITS[kind](**metadata)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _temporary_files_in(folder: Path) -> Iterator[None]:
    """Keep large temporary files off /tmp, which on a cluster is often small or held in memory."""
    usual, tempfile.tempdir = tempfile.tempdir, str(folder)
    try:
        yield
    finally:
        tempfile.tempdir = usual


def flat(value: Any) -> list[Any]:
    """Return the items of lists within lists, to any depth, in order."""
    is_list = isinstance(value, list | tuple)
    return [item for part in value for item in flat(part)] if is_list else [value]


class Stage(SimpleInterface):
    """Base of the interfaces: ``_run`` reads, calls an analysis, and returns the named outputs.

    Linear algebra runs on one thread, so that results do not depend on the cores at hand. Each
    sidecar gets the stage's options, its sources and every :class:`SpnWarning` raised.
    """

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        raise NotImplementedError

    def _given(self, name: str, default: Any = None) -> Any:
        """Return an input, or ``default`` where it is not set."""
        value = getattr(self.inputs, name, Undefined)
        return value if isdefined(value) else default

    def _path(self, name: str) -> Path | None:
        given = self._given(name)
        return None if given is None else Path(given)

    def _run_interface(self, runtime: Any) -> Any:
        self._folder, out = Path(runtime.cwd), Outputs()
        names = self.inputs.trait_names(option=True)
        given = {name: self._given(name) for name in names if self._given(name) is not None}
        settings = Settings.from_options(given)
        with (
            _thread_pools().limit(limits=1),
            _temporary_files_in(self._folder),
            caught_warnings() as caveats,
        ):
            results = self._run(out, settings)
        options = {k: v for k, v in option_values(settings).items() if k in names and v is not None}
        # A group's many matrices are listed in its own tables.
        files = (self._given(name) for name in self.inputs.trait_names() if name.endswith("_file"))
        sources = sorted(
            {Path(path).name for path in files if isinstance(path, str)} - {*out.contents}
        )
        saved = out.save(self._folder, Settings=options, Sources=sources, Warnings=caveats)
        for name, value in {"derivatives": saved, **results}.items():
            if value is not None:
                self._results[name] = self._located(value)
        for caveat in caveats:
            warn(caveat)
        return runtime

    def _located(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self._located, value))
        return str(self._folder / value) if isinstance(value, FileName) else value
