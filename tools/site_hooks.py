"""MkDocs hooks that add the generated pages, adapt links, and render formulas."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from reference_pages import reference_pages
from tutorial_page import tutorial_page

ROOT = Path(__file__).parents[1]

_LINKED = ("LICENSE", "CITATION.cff", "examples/*.*")
_PAGES = {"README.md": "index.md", "examples/tutorial.py": "tutorial.md"}
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, a fresh run of the tutorial, the reference, and the linked example files."""
    tutorial, pictures = tutorial_page(ROOT / "examples/tutorial.py")
    generated: dict[str, str | bytes] = {"index.md": (ROOT / "README.md").read_text("utf-8")}
    generated |= {"tutorial.md": tutorial, **pictures, **reference_pages()}
    for path in (path for pattern in _LINKED for path in ROOT.glob(pattern)):
        generated[f"{path.relative_to(ROOT).as_posix()}.txt"] = path.read_bytes()
    for name, content in generated.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **unused: object) -> str:
    """Links are written for the repository. Point them at the same things in the site."""

    def for_site(link: re.Match[str]) -> str:
        target = link[1].removeprefix("../")
        if target not in _PAGES and any(Path(target).match(pattern) for pattern in _LINKED):
            return f"]({target}.txt"
        return f"]({_PAGES.get(target, target.removeprefix('docs/'))}"

    return re.sub(r"\]\((?!https?:)([^)#]+)", for_site, markdown)


def on_page_content(content: str, **unused: object) -> str:
    """Turn LaTeX into MathML, which browsers draw by themselves."""

    def as_mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return str(convert(html.unescape(formula[2]), display=display))

    return _FORMULA.sub(as_mathml, content)
