"""Rules that the repository as a whole keeps."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml

import mapkit as mk

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LAYERS = [
    "markov",
    "distributions",
    "processes",
    "traces",
    "io",
    "simulation",
    "queues",
    "fit",
    "networks",
    "plot",
    "papers",
    "compendium",
    "cli",
]
#: The only parts of io that the compendium may use.
PLAIN_FILES = ["io.checked", "io.document"]


def imported_by(path):
    """Yield what a file imports from mapkit, as in "io.models.load"."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                yield from re.findall(
                    r"mapkit\.(.+)", f"{getattr(node, 'module', '')}.{alias.name}"
                )


def is_plain(name):
    return ".".join(name.split(".")[:2]) in PLAIN_FILES


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    if layer == "compendium":
        allowed = ["plot", layer]  # it knows no queueing theory
    for path in (ROOT / "src" / "mapkit" / layer).rglob("*.py"):
        for name in imported_by(path):
            if name.split(".")[0] in LAYERS and not (layer == "compendium" and is_plain(name)):
                assert name.split(".")[0] in allowed, f"{path} imports {name}"


@pytest.mark.parametrize("module", PLAIN_FILES)
def test_the_checks_of_files_know_no_queueing_theory(module):
    names = imported_by(ROOT / "src" / "mapkit" / f"{module.replace('.', '/')}.py")
    assert all(is_plain(name) or name.startswith("errors.") for name in names)


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("mk.Queue(mk.MAP.poisson(1), mk.PH.erlang(2, 4)).mean_number", "pandas"),
        ("[mapkit.cli.build_parser(name) for name in mapkit.cli.COMMANDS]", "scipy"),
    ],
)
def test_heavy_packages_load_only_when_used(code, unloaded):
    script = f"import sys, mapkit.cli, mapkit as mk; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {unloaded, "matplotlib", "numba", "papermill", "sphinx", "nbformat"} & set(loaded)


def test_every_public_name_loads_in_a_fresh_interpreter():
    names = ["order3", *mk.__all__, *(f"fit.{name}" for name in mk.fit.__all__)]
    script = "import mapkit as mk; " + "; ".join(f"mk.{name}" for name in names)
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("package", [mk, mk.fit, mk.plot, mk.order3])
def test_every_public_name_is_in_the_reference(package):
    reference = (ROOT / "book" / "manual" / "api.md").read_text()
    for name in package.__all__:
        prefix = package.__name__.replace(".processes", "")
        assert re.search(rf"\b{prefix}\.{name}\b", reference), name


@pytest.mark.parametrize(
    "path", sorted((ROOT / "book").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_are_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert f"book/{path.stem}\n" in (ROOT / "_toc.yml").read_text()


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == PROJECT["version"] == mk.__version__
    cited = re.findall(r"version\W+(\d[\d.]*\d)", (ROOT / "book/manual/citing.md").read_text())
    assert set(cited) == {mk.__version__}
    assert citation["license"] == PROJECT["license"]
    assert citation["authors"] == PROJECT["authors"]
