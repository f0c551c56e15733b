"""Record what a release promises, and say which of those promises the present code breaks.

At a release, in its checkout:

    python tests/release/surface.py book/manual/api.md > tests/release/surface-VERSION.json
"""

import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import mapkit as mk
from mapkit import cli, compendium

SPECIAL = ["__len__", "__getitem__", "__array__", "__float__", "__contains__"]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def examples():
    """An object of every public class, since some attributes exist only on objects."""
    service, poisson = mk.PH.erlang(2, 8), mk.MAP.poisson(1)
    three = mk.MAP.mmpp([[-3, 1, 2], [0.5, -1, 0.5], [0.1, 0.2, -0.3]], [7, 3, 1])
    pairs, trace = mk.BlockRenewal(service, 2, 0.5), mk.Trace(poisson.sample(5000, rng=1))
    queue, replay = mk.Queue(poisson, service), mk.replay(trace, service, rng=1)
    network = mk.Network({"in": poisson}, {"a": service}, {("in", "a"): 1})
    simulated = network.simulate(200_000, rng=1)
    typed = mk.Descriptors(mean=1, scv=4, skewness=5, rate_variance=1, rate_skewness=1)
    return [
        *(service, poisson, pairs, trace, queue, queue.number, network, network.solve(), typed),
        *(replay, replay.waiting, replay.mean_number, simulated, mk.fit.two_moments(typed)),
        *(getattr(mk.order3, name).of(three) for name in mk.order3.__all__),
        mk.BMAP([[-2]], [[1]], [[1]]),
        mk.AntitheticPairs(service),
        mk.PairQueue(pairs, 9),
        mk.simulate_series(poisson, [service], customers=20_000, rng=1),
        compendium.Chapter("markov-meco", {}),
        compendium.Claim("A claim", True, "Its evidence"),
        compendium.Explanation("A cause", True),
    ]


def public_names(reference):
    """Map each name of the reference page to whether calling it is promised."""
    names, module, callable_ = {}, "", True
    pattern = r"^## (.*)|^\.\. (currentmodule|auto\w+):: (\S+)|`(mapkit\.\w+\.[\w.]+)`"
    for heading, directive, name, quoted in re.findall(pattern, reference, re.MULTILINE):
        if heading:
            callable_ = heading != "Result types"
        elif directive == "currentmodule":
            module = name
        elif directive == "automodule":
            members = vars(pkgutil.resolve_name(name))
            names |= {f"{name}.{member}": True for member in members if member[0] != "_"}
        else:
            name = name or quoted
            names[name if name.startswith("mapkit.") else f"{module}.{name}"] = callable_
    for package in ("mapkit", "mapkit.fit", "mapkit.plot", "mapkit.compendium"):
        names |= {f"{package}.{name}": True for name in pkgutil.resolve_name(package).__all__}
    return names | {"mapkit.__version__": True}


def describe(thing):
    if not callable(thing):
        return {"kind": "module" if inspect.ismodule(thing) else "value"}
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {"kind": "error", "bases": [base.__name__ for base in thing.__mro__]}
    parameters = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]
    return {"kind": "callable", "parameters": parameters}


def library(names):
    surface, objects = {}, examples()
    for name, callable_ in names.items():
        try:
            thing = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue
        surface[name] = describe(thing) if callable_ else {"kind": "result"}
        if isinstance(thing, type) and not issubclass(thing, Exception):
            found = [one for one in objects if isinstance(one, thing)]
            assert found, f"No example is a {name}."
            example = min(found, key=lambda one: type(one) is not thing)
            for member in dir(example):
                if member in SPECIAL or member[0] != "_":
                    bound = inspect.getattr_static(example, member)
                    try:
                        surface[f"{name}:{member}"] = describe(getattr(example, member))
                    except mk.errors.MapkitError:  # it does not apply to this example
                        surface[f"{name}:{member}"] = {}
                    if isinstance(bound, classmethod | staticmethod):
                        surface[f"{name}:{member}"]["on_class"] = True
    return surface


def commands():
    surface = {}
    for command in ["", *cli.COMMANDS]:
        parser = cli.build_parser(command)[1]
        places = [action for action in parser._actions if not action.option_strings]
        required = [action.dest for action in parser._actions if action.required]
        surface[f"mapkit {command}".strip()] = {"kind": "command", "required": len(required)}
        for action in parser._actions:
            for flag in action.option_strings or [f"#{places.index(action) + 1}"]:
                surface[" ".join(f"mapkit {command} {flag}".split())] = {
                    "kind": type(action).__name__.strip("_"),
                    "nargs": action.nargs,
                    "default": str(action.default),
                    "choices": list(action.choices or ()),
                }
    return surface


def broken(released, present):
    """Name each difference that would stop a program written for the release."""
    for name, old in released.items():
        if (new := present.get(name)) is None:
            yield f"{name} is gone"
            continue
        for key, value in old.items():
            if not _keeps(key, value, new.get(key)):
                yield f"{name}: {key} was {value}, and is {new.get(key)}"


def _keeps(key, old, new):
    if new is None:
        return old is None
    if key == "parameters":
        return _takes_the_same_calls(old, new)
    if key == "choices":
        return not new or set() < set(old) <= set(new)
    if key == "required":
        return new <= old
    return set(old) <= set(new) if key == "bases" else old == new


def _takes_the_same_calls(old, new):
    """A parameter may gain a default, or a way to be passed. A new one needs a default."""
    places = {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for k, (name, kind, default) in enumerate(old):
        place, new_kind, new_default = places.pop(name, (None, None, None))
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR")
        moved = kind in (*POSITIONAL, "VAR_POSITIONAL") and place != k
        if moved or not (new_kind == kind or widened) or default not in (None, new_default):
            return False
    return all(default or kind.startswith("VAR") for _, kind, default in places.values())


if __name__ == "__main__":
    surface = library(public_names(Path(sys.argv[1]).read_text("utf-8"))) | commands()
    lines = (f"{json.dumps(name)}: {json.dumps(surface[name])}" for name in sorted(surface))
    print("{\n" + ",\n".join(lines) + "\n}")
