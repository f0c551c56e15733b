"""``python -m mapkit`` is the ``mapkit`` command."""

from mapkit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
