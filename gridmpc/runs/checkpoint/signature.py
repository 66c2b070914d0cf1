"""Signing checkpoints, so that a user loads only their own: unpickling can run any code."""

import hmac
import os
import secrets
from contextlib import suppress
from pathlib import Path

from simulator.errors import warn

KEY_BYTES = 32
"""The length in bytes of a signing key, and also of a signature."""


def key_file() -> Path:
    folder = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(folder, "gridmpc", "checkpoint.key")


def new_key() -> bytes:
    return secrets.token_bytes(KEY_BYTES)


def user_key() -> bytes:
    """This user's secret key for signing checkpoints, created on first use."""
    try:
        if not (path := key_file()).exists():
            _create_key_file(path)
        if len(key := path.read_bytes()) != KEY_BYTES:
            raise OSError(f"{path} is damaged; delete it")
    except (OSError, RuntimeError) as error:  # RuntimeError: there is no home folder
        warn(
            f"--resume will not work, as there is no key to sign checkpoints with ({error}); "
            "XDG_STATE_HOME names another folder to keep it in"
        )
        return new_key()
    return key


def prepend_signature(key: bytes, name: str, content: bytes) -> bytes:
    return hmac.digest(key, name.encode() + b"\0" + content, "sha256") + content


def verified_content(key: bytes, name: str, stored: bytes) -> bytes | None:
    """The content without its signature, or None if it was not signed with this key and name."""
    content = stored[KEY_BYTES:]
    return content if hmac.compare_digest(prepend_signature(key, name, content), stored) else None


def _create_key_file(path: Path) -> None:
    """Create the key file. If several processes race, all end up with the first one's key."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(mode=0o600)
        draft.write_bytes(new_key())
        with suppress(FileExistsError):
            path.hardlink_to(draft)
    finally:
        draft.unlink(missing_ok=True)
