"""The one progress bar. It is drawn on standard error, and leaves nothing behind."""

from typing import Any

from tqdm import tqdm


def bar(total: float, unit: str = "it", *, show: bool | None = None, **style: Any) -> tqdm:
    """Return a bar, which by default shows only on a terminal. `style` is passed on to tqdm."""
    hide = None if show is None else not show
    return tqdm(total=total, unit=unit, leave=False, disable=hide, **style)
