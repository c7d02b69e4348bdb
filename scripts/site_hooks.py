"""Hooks for MkDocs, which make a site of pages that are written to be read in the repository."""

import ast
import re
import shutil
import tempfile
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_DOCS = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
STAGE = tempfile.TemporaryDirectory()


@event_priority(50)  # Before mkdocstrings reads its paths.
def on_config(config):
    """Lay the source out as it is installed. It is only read, so the site needs no torch."""
    package = Path(STAGE.name, "relay_env")
    shutil.copytree(ROOT / "relay_env", package, dirs_exist_ok=True)
    for folder in ("agents", "train", "evaluations"):
        shutil.copytree(ROOT / folder, package / folder, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [STAGE.name]


def on_files(files, config):
    """Add the pages that lie outside docs/."""
    for source, page in OUTSIDE_DOCS.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Mend the links to those pages, list each module's public names, and write equations as MathML."""
    for source, page in OUTSIDE_DOCS.items():
        markdown = re.sub(rf"\]\((\.\./)?{source}", f"]({page}", markdown)
    markdown = re.sub(r"^::: ([a-z_.]+)$", public_names, markdown, flags=re.M)
    return re.sub(r"^```math\n(.*?)^```", as_mathml, markdown, flags=re.M | re.S)


def public_names(directive):
    """Document each name in a module's `__all__` from where it is defined, under the name that users import."""
    module = directive[1]
    path = Path(STAGE.name, *module.split("."))
    source = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    statements = ast.parse(source.read_text(encoding="utf-8")).body
    homes = {alias.name: each.module for each in statements if isinstance(each, ast.ImportFrom) for alias in each.names}
    (names,) = (ast.literal_eval(each.value) for each in statements if ast.unparse(each).startswith("__all__ ="))
    entry = "::: {home}.{name}\n    options: {{heading: {module}.{name}, toc_label: {name}}}"
    return "\n\n".join(entry.format(home=homes.get(name, module), name=name, module=module) for name in names)


def as_mathml(fence):
    return f'<div class="equation">{convert(fence[1], display="block")}</div>'
