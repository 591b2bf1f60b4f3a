"""Importing a user's file, and the modules in its folders, apart from all other modules.

Each version of a user's files becomes a package with a name of its own, so two files that both
`import settings` each get the one beside them, and the caller keeps its own. The modules of such a package
have their own `__import__`, which looks in the user's folders first, as `python mine.py` would.
"""

import builtins
import importlib
import os
import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from importlib import machinery
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

PREFIX = "edgecache_scheme_"
_OUR_FOLDER = Path(__file__).resolve().parents[1]
_OUR_PACKAGES = ("edgecache", "launch", "core", "protocol", "bs_agent", "device_agent")
_FILE_KINDS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, [".py"]),
    (machinery.SourcelessFileLoader, [".pyc"]),
)


def holds_installed_packages(folder: str) -> bool:
    return Path(folder).name in ("site-packages", "dist-packages")


class UserModules:
    """The modules that one file of a user's can import. A file that is not in `sources` is read from disk."""

    def __init__(self, main: str, path: str, folders: Iterable[str], sources: Mapping[str, bytes]) -> None:
        """The file at `path` is the module `main`. `sources` has the text of files by their paths."""
        self.main, self.path, self.folders, self.sources = main, path, list(folders), dict(sources)

    def find(self, name: str, folders: Sequence[str]) -> ModuleSpec | None:
        """Where the last part of this name lies in these folders, by Python's own rules."""
        if name == self.main:
            return spec_from_file_location(
                name, self.path, loader=machinery.SourceFileLoader(name, self.path)
            )
        namespace = ModuleSpec(name, None, is_package=True)
        portions = namespace.submodule_search_locations = []
        for folder in folders:
            base = Path(folder, name.rpartition(".")[2])
            for file in (str(base / "__init__.py"), f"{base}.py"):
                if file in self.sources:
                    return spec_from_file_location(name, file)
            spec = machinery.FileFinder(folder, *_FILE_KINDS).find_spec(name)
            if spec and spec.loader:
                return spec
            if spec or any(file.startswith(f"{base}{os.sep}") for file in self.sources):
                portions.append(str(base))
        return namespace if portions else None

    def has(self, name: str) -> bool:
        """Whether this name without dots means Python source of the user's, and not some other module."""
        built_in = machinery.BuiltinImporter.find_spec(name) or machinery.FrozenImporter.find_spec(name)
        if built_in or name == "__main__":
            return False
        in_main = name == self.main.partition(".")[0]
        folders = [
            folder
            for folder in self.folders
            if (in_main or not holds_installed_packages(folder))
            and not (name in _OUR_PACKAGES and Path(folder) == _OUR_FOLDER)
        ]
        if (spec := self.find(name, folders)) is None:
            return False
        if spec.loader is None:  # a folder without `__init__.py` gives way to any module of its name
            other = _find_elsewhere(name)
            return other is None or other.origin is None
        return isinstance(spec.loader, machinery.SourceFileLoader)


class UserPackage(UserModules):
    """A user's modules, as the package of this name."""

    def __init__(
        self, name: str, main: str, path: str, folders: Iterable[str], sources: Mapping[str, bytes]
    ) -> None:
        super().__init__(main, path, folders, sources)
        self.name = name
        self.builtins = vars(builtins) | {"__import__": self._import}
        self.loaded: tuple[str, ...] = ()  # the paths of the files that were known once `main` had run
        self._path_before: list[str] | None = None  # `sys.path`, while `main` runs
        self._has = lru_cache(maxsize=None)(self.has)
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=lambda attribute: getattr(importlib, attribute), import_module=self.import_module
        )
        sys.modules[name] = module_from_spec(ModuleSpec(name, None, is_package=True))
        sys.modules[name].__path__ = self.folders
        _FINDER.add(self)

    def load(self) -> ModuleType:
        """Import `main`. The folders that it adds to `sys.path` become its own, and no other file's."""
        _FINDER.forget_aliases(but=self)
        if self.loaded:
            return importlib.import_module(f"{self.name}.{self.main}")
        before = self._path_before = list(sys.path)
        given = dict(self.sources)
        try:
            module = importlib.import_module(f"{self.name}.{self.main}")
        except BaseException:  # the next try reads again what came from disk, as the user may have mended it
            self.sources = given
            for name in [name for name in list(sys.modules) if name.startswith(f"{self.name}.")]:
                del sys.modules[name]
                vars(sys.modules[self.name]).pop(name.partition(".")[2], None)
            raise
        finally:
            for entry in self._adopt_added_folders(before):
                sys.path.remove(entry)
            self._path_before = None
        self.loaded = tuple(self.sources)
        return module

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        """What `importlib.import_module` is to the user's modules."""
        return importlib.import_module(f"{self.name}.{name}" if self._is_own(name) else name, package)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        # Compiled code, such as pickle's, passes an empty list, and then looks in `sys.modules` by itself.
        if level or fromlist == [] or not self._is_own(name):
            module = builtins.__import__(name, globals, locals, fromlist, level)
            return self._importlib if module is importlib else module
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{name.partition('.')[0]}"]

    def _is_own(self, name: str) -> bool:
        if (before := self._path_before) is not None:
            self._adopt_added_folders(before)
        return not name.startswith(".") and self._has(name.partition(".")[0])

    def _adopt_added_folders(self, before: list[str]) -> list[str]:
        """Return the entries of `sys.path` that were added, other than archives and installed packages."""
        added = (Counter(sys.path) - Counter(before)).elements()
        entries = [each for each in added if not (Path(each).is_file() or holds_installed_packages(each))]
        for entry in reversed(entries):
            if (folder := os.path.realpath(entry)) not in self.folders:
                in_front = sys.path.index(entry) < len(entries)
                self.folders.insert(0 if in_front else len(self.folders), folder)
                self._has.cache_clear()
        return entries


class _SourceLoader(machinery.SourceFileLoader):
    """Runs the text that the package has of a file, whatever the file holds by now."""

    def __init__(self, name: str, path: str, package: UserPackage) -> None:
        super().__init__(name, path)
        self._package = package

    def get_code(self, fullname: str) -> CodeType:
        if self.path not in self._package.sources:
            self._package.sources[self.path] = self.get_data(self.path)
        return compile(self._package.sources[self.path], self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._package.builtins
        super().exec_module(module)


class _Finder(Loader):
    """Finds the modules of users' packages.

    A library that a user's code calls may ask for a user's module by its plain name, as pickle does. If no
    other module has that name, it becomes an alias, until another user's file is loaded.
    """

    def __init__(self) -> None:
        self._packages: dict[str, UserPackage] = {}
        self._aliases: dict[str, UserPackage] = {}

    def add(self, package: UserPackage) -> None:
        self._packages[package.name] = package
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def forget_aliases(self, but: UserPackage) -> None:
        for name in [name for name, package in self._aliases.items() if package is not but]:
            del self._aliases[name]
            sys.modules.pop(name, None)

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        top, _, rest = name.partition(".")
        if package := self._packages.get(top):
            if spec := package.find(rest, path or ()):
                spec.name = name
                if isinstance(spec.loader, machinery.SourceFileLoader):
                    spec.loader = _SourceLoader(name, spec.loader.path, package)
                    return spec
            return None if spec and spec.loader else spec  # Python's own finder loads what is compiled
        package = self._aliases.get(top) if rest else self._caller()
        spec = package.find(name, path or package.folders) if package else None
        if not (package and spec) or (not rest and _find_elsewhere(name)):
            return None
        return ModuleSpec(name, self, loader_state=package) if package.has(top) else spec

    def exec_module(self, module: ModuleType) -> None:
        """Make an alias. Python takes from `sys.modules` whatever a loader has left there."""
        assert module.__spec__
        name, package = module.__name__, module.__spec__.loader_state
        sys.modules[name], self._aliases[name] = package.import_module(name), package

    def _caller(self) -> UserPackage | None:
        modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
        return next(filter(None, (self._packages.get(name.partition(".")[0]) for name in modules)), None)


_FINDER = _Finder()


def _find_elsewhere(name: str) -> ModuleSpec | None:
    finders = [finder for finder in sys.meta_path if finder is not _FINDER and hasattr(finder, "find_spec")]
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)
