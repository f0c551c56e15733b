"""Network files."""

import os
from pathlib import Path
from typing import Any
from unicodedata import normalize

import yaml

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.moments.renewal import two_moments
from mapkit.fit.target import Descriptors
from mapkit.io import checked
from mapkit.io.document import Document, Entry, read_text
from mapkit.io.models import load
from mapkit.networks.model import Network
from mapkit.processes.map import MAP, as_map

VERSION = 1

_SECTIONS = ("version", "sources", "stations", "routing")
_SHAPES = (("scv",), ("model",), ("D0", "D1"), ("alpha", "T"))
_KEYS = ("mean", "rate", *(key for shape in _SHAPES for key in shape))
_SCV_RANGE = 0.01, 1e6
_MEAN_RANGE = 1e-30, 1e30


def read_network(path: str | os.PathLike[str]) -> Network:
    """Read a network from a YAML file. An error gives the line at fault.

    A source or station is a ``mean`` or a ``rate`` with an ``scv`` (1 if left out), or a ``model``
    file, or the matrices ``D0`` and ``D1`` or ``alpha`` and ``T``. The manual has the details.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "shop.yaml"
    >>> _ = path.write_text('''
    ... version: 1
    ... sources:
    ...   web: {rate: 8, scv: 4}
    ... stations:
    ...   app: {mean: 0.1, scv: 0.5}
    ...   db: {mean: 0.125}
    ... routing:
    ...   web: app
    ...   app: {db: 0.5}
    ... ''')
    >>> mk.read_network(path).utilization
    {'app': 0.8, 'db': 0.5}
    """
    path = checked.as_path(path)
    document = Document(path, read_text(path, "a network file; keep large matrices in model files"))
    sections = _sections(document)
    lines: dict[Any, yaml.Node] = {}
    processes: dict[str, dict[str, MAP]] = {}
    for kind in ("source", "station"):
        entries = document.mapping(sections[f"{kind}s"].value, f"{kind}s")
        if not entries:
            raise document.error(sections[f"{kind}s"].key, f"A network needs at least one {kind}.")
        lines |= {name: entry.key for name, entry in entries.items()}
        processes[kind] = {
            name: _process(document, entry, f"{kind} {name!r:.60}")
            for name, entry in entries.items()
        }
    # An é may be one character or two, and the two spellings look the same.
    spellings = {normalize("NFC", name): name for name in lines}

    def declared(name: str) -> str:
        return name if name in lines else spellings.get(normalize("NFC", name), name)

    routing = {}
    for origin, (key, value) in document.mapping(sections["routing"].value, "routing").items():
        lines[(declared(origin),)] = key
        for target, (line, chance) in _routes(document, value, origin).items():
            route = declared(origin), declared(target)
            if route in routing:
                raise document.error(line, f"The route to {target!r:.60} is given twice.")
            routing[route], lines[route] = chance, line
    try:
        return Network(processes["source"], processes["station"], routing)
    except InputError as error:
        subject = getattr(error, "subject", None)
        raise document.error(lines.get(subject, document.root), error) from None


def _sections(document: Document) -> dict[str, Entry]:
    sections = document.mapping(document.root, "The file")
    if "version" in sections:
        key, value = sections["version"]
        place = document.place(key.start_mark.line)
        checked.check_version(place, f"{document.number(value, 'version'):g}", VERSION)
    document.mapping(document.root, "The file", _SECTIONS)
    for name in _SECTIONS:
        if name not in sections:
            wanted = f"version: {VERSION}" if name == "version" else f"{name}:"
            raise document.error(document.root, f"The file has no line '{wanted}'. Add it.")
    return sections


def _routes(document: Document, node: yaml.Node, origin: str) -> dict[str, tuple[yaml.Node, float]]:
    """Return the line and probability of each route out of `origin`. A bare name takes them all."""
    what = f"The routing of {origin!r:.60}"
    if isinstance(node, yaml.ScalarNode):
        return {document.text(node, what): (node, 1.0)}
    return {
        target: (key, document.number(value, f"The probability of going to {target!r:.60}"))
        for target, (key, value) in document.mapping(node, what).items()
    }


def _process(document: Document, entry: Entry, what: str) -> MAP:
    fields = document.mapping(entry.value, f"The {what}", _KEYS)
    shapes = [shape for shape in _SHAPES if fields.keys() & shape]
    if len(shapes) > 1 or fields.keys() >= {"mean", "rate"}:
        both = [shape[0] for shape in shapes[:2]] if len(shapes) > 1 else ["mean", "rate"]
        raise document.error(entry.key, f"The {what} has both {' and '.join(both)}. Keep one.")
    shape = shapes[0] if shapes else ()
    for key in set(shape) - fields.keys():
        raise document.error(entry.key, f"The {what} needs {key} as well.")
    if not fields.keys() - {"scv"}:
        raise document.error(entry.key, f"The {what} needs a mean, a rate or a model.")
    read = {"model": document.text, "alpha": document.numbers}
    read |= dict.fromkeys(("D0", "D1", "T"), document.matrix)
    values = {
        key: read.get(key, document.number)(field.value, f"{key} of {what}")
        for key, field in fields.items()
    }
    at_fault = fields[shape[0]].key if shape else entry.key
    try:
        process = _shape(values, Path(document.name).parent)
        for key in fields.keys() & {"mean", "rate"}:
            at_fault, size = fields[key].key, checks.positive(key, values[key])
            process = process.rescale(**{key: checks.number(key, size, *_MEAN_RANGE)})
    except InputError as error:
        raise document.error(at_fault, type(error)(f"In {what}: {error}")) from None
    return process


def _shape(values: dict[str, Any], folder: Path) -> MAP:
    if "D0" in values:
        return MAP(values["D0"], values["D1"])
    if "T" in values:
        return MAP.renewal(PH(values["alpha"], values["T"]))
    if "model" in values:
        path = folder / os.path.expanduser(values["model"].replace("\\", "/"))
        if not os.path.isfile(path):
            raise InputError(
                f"There is no model file {str(path)!r:.200}. Its path is taken from the folder of "
                "the network file."
            )
        return as_map("The model", load(path))
    scv = values.get("scv", 1)
    if not _SCV_RANGE[0] <= scv <= _SCV_RANGE[1]:
        raise InputError(
            f"scv is {scv:g}, but it must be from {_SCV_RANGE[0]:g} to {_SCV_RANGE[1]:g}. For "
            "constant times, 0.05 is usually close enough."
        )
    return MAP.renewal(two_moments(Descriptors(mean=1, scv=scv)).model)
