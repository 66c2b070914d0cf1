"""Proof that this user wrote a checkpoint. Reading a pickle runs its author's code."""

import hmac
import os
import secrets
from contextlib import suppress
from pathlib import Path

from simulator.errors import warn

SIZE = 32
"""Bytes in a key, and in a signature."""


def key_file() -> Path:
    folder = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(folder, "gridmpc", "checkpoint.key")


def new_key() -> bytes:
    return secrets.token_bytes(SIZE)


def users_key() -> bytes:
    """A secret that only this user can read, made when it is first needed."""
    try:
        if not (path := key_file()).exists():
            _create(path)
        if len(key := path.read_bytes()) != SIZE:
            raise OSError(f"{path} is damaged; delete it")
    except (OSError, RuntimeError) as error:  # RuntimeError: there is no home folder
        warn(
            f"--resume will not work, as there is no key to sign checkpoints with ({error}); "
            "XDG_STATE_HOME names another folder to keep it in"
        )
        return new_key()
    return key


def signed(key: bytes, name: str, content: bytes) -> bytes:
    return hmac.digest(key, name.encode() + b"\0" + content, "sha256") + content


def verified(key: bytes, name: str, stored: bytes) -> bytes | None:
    """The content, if it was signed with this key and under this name."""
    content = stored[SIZE:]
    return content if hmac.compare_digest(signed(key, name, content), stored) else None


def _create(path: Path) -> None:
    """Of commands that start together, all end up with the first one's key."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(mode=0o600)
        draft.write_bytes(new_key())
        with suppress(FileExistsError):
            path.hardlink_to(draft)
    finally:
        draft.unlink(missing_ok=True)
