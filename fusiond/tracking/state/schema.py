"""The stored state, version 4.

The fields of `Carried` and of its parts are the format. One that is added, dropped or renamed makes
a new version, and so does another order of an array's rows.
"""

from collections.abc import Mapping
from typing import Any

from fusiond import stored
from fusiond.site.site import SiteModel
from fusiond.tracking.state import VERSION, earlier
from fusiond.tracking.state.carried import Carried


def dump(carried: Carried) -> dict[str, Any]:
    return {"version": VERSION, **stored.dump(carried)}


def load(state: Mapping[str, Any], site: SiteModel) -> Carried:
    """Of any version. Raises KeyError, TypeError or ValueError if it is damaged."""
    version = stored.load(int, stored.load(dict[str, Any], state).get("version", 1))
    if not 1 <= version <= VERSION:
        raise ValueError(f"this fusiond reads no state of version {version}")
    return stored.load(Carried, state) if version == VERSION else earlier.read(state, version, site)
