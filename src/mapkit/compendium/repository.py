"""Links to the book's repository. Without its URL there are none."""

import os
import re
from typing import Any
from urllib.parse import quote

from mapkit.errors import InputError

URL_VARIABLE = "MAPKIT_REPOSITORY_URL"


def url() -> str:
    """Return the web address of the repository, or ""."""
    address = os.environ.get(URL_VARIABLE, "").strip().rstrip("/").removesuffix(".git")
    if address and not re.fullmatch(r"https?://[\w.-]+(:\d+)?(/[\w.~-]+){2,}", address, re.ASCII):
        raise InputError(
            f"{URL_VARIABLE} must be a web address of the form https://HOST/OWNER/NAME, without a "
            "user name or a password. Correct it, or unset it."
        )
    return address


def install_line() -> str:
    """Return the shell command that installs mapkit."""
    return f"pip install git+{url()}" if url() else "pip install .  # in a checkout of mapkit"


def launch_url(chapter: str) -> str:
    """Return the address that opens a chapter on Binder, where ``.binder`` makes the notebooks."""
    return (
        f"https://mybinder.org/v2/git/{quote(url(), safe='')}/HEAD"
        f"?urlpath=lab/tree/notebooks/{chapter}.ipynb"
    )


def theme_options() -> dict[str, Any]:
    """Return the settings that give every page a link to the repository and to its own source."""
    if not url():
        return {}
    host = url().split("/")[2]
    return {
        "repository_url": url(),
        "repository_branch": "HEAD",
        "repository_provider": next((p for p in ("gitlab", "bitbucket") if p in host), "github"),
        "use_repository_button": True,
        "use_source_button": True,
    }
