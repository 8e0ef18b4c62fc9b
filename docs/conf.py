"""Sphinx settings. The site is built from the notebooks' saved outputs, and runs nothing."""

import json
import re
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parents[1]
# Each part of the book, with the numbers of its notebooks.
PARTS = {
    "Design": range(1, 10),
    "Matching": range(10, 20),
    "Inference": range(20, 40),
    "Analysis": range(40, 50),
    "Studies": range(50, 60),
    "In practice": range(60, 70),
}
REFERENCE = ["api", "cli", "inputs", "from-r", "differences", "simulation", "performance"]

project = html_title = "carinference"
copyright = "The carinference developers"
root_doc = "nbs/index"
include_patterns = ["nbs/**.ipynb", "docs/*.md", "README.md", "CONTRIBUTING.md", "data/README.md"]
exclude_patterns = ["**/.ipynb_checkpoints"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_copy_source = False


def _chapters(numbers: range) -> list[str]:
    paths = sorted([*ROOT.glob("nbs/[0-9]*.ipynb"), *ROOT.glob("nbs/[a-z]*/[0-9]*.ipynb")])
    chosen = sorted((x for x in paths if int(x.name[:2]) in numbers), key=lambda x: x.name)
    return [x.relative_to(ROOT).with_suffix("").as_posix() for x in chosen]


def _contents() -> str:
    parts = {name: _chapters(numbers) for name, numbers in PARTS.items()}
    parts["Reference"] = [f"docs/{name}" for name in REFERENCE]
    parts["The project"] = ["README", "CONTRIBUTING", "data/README"]
    parts["Plumbing"] = _chapters(range(70, 100))
    return "\n".join(
        "\n".join(
            ["```{toctree}", ":hidden:", f":caption: {name}", *(f"/{x}" for x in pages), "```"]
        )
        for name, pages in parts.items()
    )


def _only_imports(code: str) -> bool:
    starts = [line for line in code.splitlines() if line[:1].isalpha()]
    setup = [line for line in starts if line.startswith(("import ", "from ", "use_book_style"))]
    return bool(setup) and setup == starts


def _for_readers(app: Sphinx, name: str, source: list[str]) -> None:
    """Drop nbdev's directives and hidden cells, fold imports, and add numbers and contents."""
    if not name.startswith("nbs/"):
        return
    notebook, cells = json.loads(source[0]), []
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        cell["source"] = re.sub(r"(?m)^# ?\|.*\n?", "", text)
        if cell["source"].strip() and not re.match(r"# ?\| *hide", text):
            cells.append(cell)
        if name != root_doc and cell["cell_type"] == "code" and _only_imports(cell["source"]):
            cell["metadata"] |= {"tags": ["hide-input"], "mystnb": {"code_prompt_show": "Imports"}}
    if name == root_doc:
        cells.append({"cell_type": "markdown", "id": "toc", "metadata": {}, "source": _contents()})
    else:
        cells[0]["source"] = cells[0]["source"].replace("# ", f"# {int(Path(name).name[:2])}. ", 1)
    notebook["metadata"]["language_info"] = {"name": "python"}
    source[0] = json.dumps(notebook | {"cells": cells})


def _front_door(app: Sphinx, error: Exception | None) -> None:
    redirect = f'<!DOCTYPE html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
    (Path(app.outdir) / "index.html").write_text(redirect)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _for_readers)
    app.connect("build-finished", _front_door)
