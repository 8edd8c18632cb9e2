"""MkDocs hooks: the manual where it lies in the repository, and a reference from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jfgm

ROOT = Path(__file__).resolve().parents[2]
MODULES = [name for name in vars(jfgm)["__all__"] if inspect.ismodule(getattr(jfgm, name))]
_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


def on_config(config: MkDocsConfig) -> None:
    """The manual in the order of the README's table, then the reference."""
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?\.md)\)", _text(ROOT / "README.md"), re.MULTILINE)
    manual = dict.fromkeys([*listed, *map(_uri, sorted(ROOT.glob("docs/*.md")))])
    reference = [{name: uri} for name, uri, _ in _reference()]
    config.nav = [{"Start": "README.md"}, {"Manual": list(manual)}, {"Reference": reference}]
    config.validation.nav.omitted_files = 0


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages and all that they link to under their own paths, so that the links hold."""
    waiting, found = [ROOT / "README.md", *ROOT.glob("docs/*.md")], set()
    while waiting:
        path = waiting.pop().resolve()
        if path.is_file() and path not in found:
            found.add(path)
            if path.suffix == ".md":
                waiting += [path.parent / target for target in _LINK.findall(_text(path))]
    for path in sorted(found):
        files.append(File(_uri(path), str(ROOT), config.site_dir, config.use_directory_urls))
    for _, uri, content in _reference():
        files.append(File.generated(config, uri, content=content))
    return files


def _reference() -> Iterator[tuple[str, str, str]]:
    """A page for the top level and one for each public module: its name, path and Markdown."""
    for module in (jfgm, *(getattr(jfgm, name) for name in MODULES)):
        title = module.__name__
        members = {name: getattr(module, name) for name in module.__all__}
        entries = [
            _entry(f"{title}.{name}", value)
            for name, value in sorted(members.items())
            if not inspect.ismodule(value)
        ]
        summary = "" if module is jfgm else inspect.getdoc(module) or ""
        yield title, f"reference/{title}.md", "\n\n".join([f"# {title}", summary, *entries])


def _entry(public: str, value: Any) -> str:
    """Found by its definition, since the sources do not show what a lazy import binds."""
    is_defined = hasattr(value, "__qualname__")
    source = f"{value.__module__}.{value.__qualname__}" if is_defined else public
    short = public.rpartition(".")[2]
    options = f"heading: {public}, toc_label: {short}, show_root_full_path: false"
    return f"::: {source}\n    options: {{{options}}}"


def _uri(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")
