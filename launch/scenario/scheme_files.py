"""Reading a user's file together with the modules that it imports from its folder."""

import ast
import glob
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import SourceFileLoader
from importlib.util import resolve_name
from itertools import takewhile
from pathlib import Path
from types import ModuleType

from protocol.errors import InputError
from protocol.user_code import SchemeFile
from protocol.user_modules import UserModules

MAX_FILE_BYTES = 4 * 2**20
MAX_IMPORTED_BYTES = 64 * 2**20


def read_file(path: str, name: str) -> SchemeFile:
    """The file as `python FILE.py` would run it, or as a part of its package if its imports need that."""
    source, file = read_source(path), Path(os.path.realpath(path))
    packages = [folder.name for folder in takewhile(lambda up: (up / "__init__.py").is_file(), file.parents)]
    module = _module_name(file, len(packages))
    imported = {each.partition(".")[0] for each in _imported_names(source)}  # "" for a relative import
    has_neighbors = any(file.with_name(f"{each}.py").is_file() for each in imported)
    if packages and ("" in imported or (packages[-1] in imported and not has_neighbors)):
        return _with_imports(str(file), name, source, module, [str(file.parents[len(packages)])])
    return _with_imports(str(file), name, source, _module_name(file, 0), [str(file.parent)])


def read_module(module: ModuleType, name: str) -> SchemeFile:
    """The file of a module that the caller has imported, from its own folder and that of the script."""
    file = Path(str(module.__file__)).absolute()
    dotted = module.__spec__.name if module.__spec__ else file.stem
    depth = dotted.count(".") + (file.name == "__init__.py")
    if _module_name(file, depth) != dotted:  # it was loaded by its path
        return read_file(str(file), name)
    script = getattr(sys.modules["__main__"], "__file__", None)
    if script is None or sys.modules["__main__"].__spec__:  # a notebook, or `python -m`
        script = "notebook"  # any file in the working folder
    root, beside_script = file.parents[depth].resolve(), Path(script).resolve().parent
    on_path = [folder for entry in sys.path if (folder := Path(entry).resolve()) in (root, beside_script)]
    folders = list(dict.fromkeys(map(str, [*on_path, root])))
    return _with_imports(str(file.resolve()), name, read_source(str(file)), dotted, folders)


def _module_name(file: Path, packages: int) -> str:
    """The name of a file that lies so many packages deep."""
    parts = file.with_suffix("").parts[-1 - packages :]
    return ".".join(part.replace(".", "_") for part in parts).removesuffix(".__init__")


def _with_imports(path: str, name: str, source: bytes, module: str, folders: Sequence[str]) -> SchemeFile:
    """Its text shows the imports that happen later, and only running it shows those that it computes."""
    modules = UserModules(module, path, folders, {path: source})
    while True:
        _read_imports(modules)
        imported = tuple(sorted(item for item in modules.sources.items() if item[0] != path))
        file = SchemeFile(path, name, source, module, tuple(folders), imported)
        code = file.code()
        code.load(f"the scheme {code.title}")
        package = file.package()
        if package.folders == modules.folders and modules.sources.keys() >= set(package.loaded):
            return file
        modules.folders = package.folders
        modules.sources |= {each: read_source(each) for each in package.loaded if each not in modules.sources}


def _read_imports(modules: UserModules) -> None:
    """Add to `modules.sources` all that they import from the user's folders, however indirectly."""
    waiting = [modules.main]
    for path, source in modules.sources.items():
        waiting += _absolute_imports(modules, path, source)
    seen: set[str] = set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        for path in _files_of(modules, name):
            if path not in modules.sources:
                modules.sources[path] = read_source(path)
                waiting += _absolute_imports(modules, path, modules.sources[path])
        if sum(map(len, modules.sources.values())) > MAX_IMPORTED_BYTES:
            raise InputError(
                f"scheme: {modules.path} imports more than {MAX_IMPORTED_BYTES // 2**20} MiB of code from "
                "its folder; install that code as a package"
            )


def _absolute_imports(modules: UserModules, path: str, source: bytes) -> Iterator[str]:
    folder = Path(path).parent
    packages = [".".join(folder.relative_to(up).parts) for up in modules.folders if folder.is_relative_to(up)]
    for name in _imported_names(source):
        if not name.startswith("."):
            yield name
        for package in packages if name.startswith(".") else ():
            if len(name) - len(name.lstrip(".")) <= package.count(".") + 1 and package:
                yield resolve_name(name, package)


def _files_of(modules: UserModules, name: str) -> Iterable[str]:
    """The user's files that importing this name runs. A final `*` stands for any rest of a file's name."""
    parts, folders = name.split("."), modules.folders
    for count, part in enumerate(parts, 1):
        if part.endswith("*"):
            files = [
                file for folder in folders for file in Path(folder).glob(f"{glob.escape(part[:-1])}*.py")
            ]
            yield from (
                str(file) for file in files if file.is_file() and (count > 1 or modules.has(file.stem))
            )
            return
        spec = modules.find(".".join(parts[:count]), folders) if part and modules.has(parts[0]) else None
        if spec is None:
            return
        if isinstance(spec.loader, SourceFileLoader):
            yield spec.loader.path
        folders = spec.submodule_search_locations or []


def _imported_names(source: bytes) -> Iterator[str]:
    """Whatever the text may import, anywhere. A name that is computed ends in `*` after its known start."""
    for node in ast.walk(parse(source)):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                start = "." * level + (f"{module}." if module else "")
                yield from (start + alias.name.rstrip("*") for alias in names)
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"), [name, *_]
            ):
                match name:
                    case ast.Constant(str(whole)):
                        yield whole
                    case ast.JoinedStr([ast.Constant(str(start)), *_]) | ast.BinOp(ast.Constant(str(start))):
                        yield start.partition("%")[0] + "*"
                    case _:
                        yield "*"


def parse(source: bytes) -> ast.Module:
    """A text that is no Python counts as empty, since importing it tells the user more."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ast.Module([], [])


def read_source(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            source = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"scheme: cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(source) > MAX_FILE_BYTES:
        raise InputError(f"scheme: {path} has more than {MAX_FILE_BYTES // 2**20} MiB")
    return source
