"""A small, commented scenario for a user to start from."""

import os
from pathlib import Path

from simulator.errors import InputError

SAMPLE_FOLDER = Path(__file__).resolve().parent / "files"


def write_starter(directory: Path) -> Path:
    """Write scenario.toml and its sample files, and return its path. Nothing is overwritten."""
    samples = {directory / sample.name: sample for sample in sorted(SAMPLE_FOLDER.iterdir())}
    if taken := [target for target in samples if os.path.lexists(target)]:
        raise InputError(*(f"{path}: exists already; choose another folder" for path in taken))
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for target, sample in samples.items():
            with target.open("xb") as file:
                file.write(sample.read_bytes())
    except OSError as error:
        raise InputError(f"{directory}: cannot be written to: {error.strerror}") from None
    return directory / "scenario.toml"
