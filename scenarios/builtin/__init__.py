"""The built-in scenarios: each TOML file in this folder, described by its first comment line."""

from pathlib import Path

FILES = {path.stem: path for path in sorted(Path(__file__).resolve().parent.glob("*.toml"))}

BUILTINS = {
    name: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    for name, path in FILES.items()
}
