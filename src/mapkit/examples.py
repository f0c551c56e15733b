"""Where the example data are: in the installed package, or in a checkout."""

from pathlib import Path

from mapkit.errors import InputError

#: A wheel carries the book and its data here.
PACKAGED = Path(__file__).resolve().parent / "_sources"
#: The folder that holds mapkit's own ``book`` and ``data``.
SOURCES = PACKAGED if PACKAGED.is_dir() else PACKAGED.parents[2]


def example(name: str) -> Path:
    """Return the path of an example trace, model or network that comes with mapkit.

    >>> len(mk.read_trace(mk.example("coal-disasters.csv")))
    190
    """
    folder = SOURCES / "data" / "examples"
    names = sorted(path.name for path in folder.iterdir() if path.suffix != ".md")
    if name not in names:
        raise InputError(f"There is no example {name!r}. Choose from: {', '.join(names)}.")
    return folder / name
