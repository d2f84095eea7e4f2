"""A copy of a user's Python modules, which any worker can import without having the files.

Every process runs the copy, so neither an edit during a sweep nor a stale .pyc can change it.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_lock = threading.RLock()  # sys.modules is the whole process's, and a Dask worker has threads


@dataclass(frozen=True)
class Source:
    module: str
    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@dataclass(frozen=True)
class OwnCode:
    sources: tuple[Source, ...]
    folder: str  # searched last, for what cannot be copied, such as a compiled extension

    @classmethod
    def of(cls, module: str) -> OwnCode:
        """The module, and all that it imports from beside it or the current folder. None is run."""
        here, top = Path.cwd(), module.partition(".")[0]
        if _is_taken(top, here) and (mine := _file(top, here)):
            raise ValueError(f"{mine} has the name of a module that is in use; rename it")
        home = None if top in sys.modules or _file(module, here) else _home(top)
        is_library = home is not None and home.name in LIBRARY_FOLDERS

        found: dict[str, Source] = {}
        wanted = [module]
        while wanted:
            name = wanted.pop()
            first = name.partition(".")[0]
            if not name or name in found or _is_taken(first, here):
                continue
            wanted.append(name.rpartition(".")[0])  # Python imports that first
            folders = [here, home] if home and (first == top or not is_library) else [here]
            if path := next(filter(None, (_file(name, folder) for folder in folders)), None):
                found[name] = Source(name, str(path), path.read_bytes())
                wanted.extend(_imports(found[name]))
                for parent in _parents(found[name]):
                    found.setdefault(parent.module, parent)
                    wanted.extend(_imports(parent))
        return cls(tuple(found[name] for name in sorted(found)), str(here))

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(source.path for source in self.sources)

    @property
    def sha256(self) -> str:
        """Of the names and the text, so moving the files does not change it."""
        return hashlib.sha256(repr([(s.module, s.text) for s in self.sources]).encode()).hexdigest()

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Let the copy be imported within this alone, since a Dask worker may serve others."""
        with _lock:
            importer, names = _importer(self), [source.module for source in self.sources]
            hidden = _take_out(names)
            sys.modules.update(importer.modules)
            sys.meta_path.insert(0, importer)
            sys.path.append(self.folder)
            try:
                yield
            finally:
                with contextlib.suppress(ValueError):
                    del sys.path[-1 - sys.path[::-1].index(self.folder)]
                sys.meta_path.remove(importer)
                importer.modules = _take_out(names)
                sys.modules.update(hidden)


class _Importer:
    """Python's finder and loader protocols, over sources in memory."""

    def __init__(self, code: OwnCode) -> None:
        self._sources = {source.module: source for source in code.sources}
        self.modules: dict[str, ModuleType] = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        loader: Any = self
        folders = [str(Path(source.path).parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=loader, submodule_search_locations=folders
        )

    def create_module(self, _: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


@functools.lru_cache(maxsize=32)
def _importer(code: OwnCode) -> _Importer:
    """Return the one importer of this copy, so that a process imports it only once."""
    return _Importer(code)


def _take_out(names: list[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


def _is_taken(top: str, folder: Path) -> bool:
    """Whether Python has imported this module from anywhere but the folder."""
    mine, loaded = _file(top, folder), getattr(sys.modules.get(top), "__file__", None)
    return top in sys.modules and not (mine and loaded and mine.resolve() == Path(loaded).resolve())


def _file(module: str, folder: Path) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)


def _home(top: str) -> Path | None:
    """The folder from which Python would import a top-level module."""
    spec = importlib.util.find_spec(top)
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place).parent if place else None


def _parents(source: Source) -> Iterator[Source]:
    """The packages around a module. A plain folder is an empty one."""
    name, folder = source.module, Path(source.path).parents[source.is_package]
    while name := name.rpartition(".")[0]:
        path, folder = folder / "__init__.py", folder.parent
        yield Source(name, str(path), path.read_bytes() if path.is_file() else b"")


def _imports(source: Source) -> Iterator[str]:
    """All that its import statements may name, those inside functions too."""
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):  # importing it will say so
        return
    package = source.module.split(".")[: None if source.is_package else -1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package):
            parts = package[: len(package) + 1 - node.level] if node.level else []
            base = ".".join(filter(None, [*parts, node.module]))
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
