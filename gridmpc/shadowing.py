"""gridmpc's inner packages have common names, which a user's own file can hide."""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("simulator", "controllers", "scenarios")


def refuse_hidden_packages() -> None:
    root = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve().parent != root / name:
            raise ImportError(
                f"{found} hides gridmpc's own package '{name}'. Rename it, or start Python "
                "from another folder."
            )
