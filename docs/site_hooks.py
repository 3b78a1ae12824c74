"""MkDocs hooks that let the pages stay plain Markdown in the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
_LINK = re.compile(r"\]\(([^)#:]+)(?:#[^)]*)?\)")
_NAME = re.compile(r"`(ppl(?:\.\w+)+)`")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Lay the site out as the repository is, with all that its pages link to."""
    waiting = [ROOT / "README.md", ROOT / "docs/site.css", *ROOT.glob("docs/*.md")]
    found = set()
    while waiting:
        path = waiting.pop().resolve()
        if path not in found and path.is_file():
            found.add(path)
            if path.suffix == ".md":
                waiting += (path.parent / x for x in _LINK.findall(path.read_text("utf-8")))
    theme = [x for x in files if x.src_dir != config.docs_dir]
    place = str(ROOT), config.site_dir, config.use_directory_urls
    return Files([*theme, *(File(x.relative_to(ROOT).as_posix(), *place) for x in sorted(found))])


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Follow each section of the reference with the docstrings of the names that it lists."""
    if page.file.src_uri != "docs/reference.md":
        return markdown
    head, *sections = re.split(r"^(?=## )", markdown, flags=re.MULTILINE)
    return head + "".join(map(_with_docstrings, sections))


def _with_docstrings(section: str) -> str:
    paths = {name: _defined_at(name) for name in _NAME.findall(section)}
    linked = _NAME.sub(lambda x: f"[{x[0]}][{paths[x[1]]}]", section)
    return linked + "".join(f"\n::: {path}\n" for path in paths.values()) + "\n"


def _defined_at(name: str) -> str:
    """The public names are imported on first use, so reading the source does not find them."""
    import pp_planning

    found = pp_planning
    for part in name.split(".")[1:]:
        found = getattr(found, part)
    return f"{found.__module__}.{found.__qualname__}"
