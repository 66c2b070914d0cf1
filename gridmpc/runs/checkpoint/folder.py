"""The folder beside an unfinished output, which holds the parts that are done."""

import json
import pickle
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

from gridmpc.results.files import check_writable, drafted
from gridmpc.runs.checkpoint import signature
from gridmpc.runs.checkpoint.fingerprint import Facts, changes
from gridmpc.runs.executors.calls import pack
from simulator.errors import InputError, warn

SUFFIX = ".unfinished"
START_AGAIN = "add --overwrite, without --resume, to start again"
_FACTS, _LOCK, _PART = "job.json", "lock", ".part"


class Parts(Protocol):
    """Where a job keeps what it has finished: a `Checkpoint`, or a dict."""

    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> Any: ...
    def __setitem__(self, name: str, value: Any, /) -> None: ...


class Checkpoint:
    """Each part is a compressed, signed pickle, and is written whole or not at all."""

    def __init__(self, output: Path, overwrite: bool = False, key: bytes = b"") -> None:
        self.output, self._overwrite, self._key = output, overwrite, key
        self.folder = output.with_name(output.name + SUFFIX)

    def __contains__(self, name: str) -> bool:
        return self._path(name).exists()

    def __getitem__(self, name: str) -> Any:
        try:
            content = signature.verified(self._key, name, self._path(name).read_bytes())
            if content is None:
                raise ValueError(
                    "it is damaged, or not signed with your key, "
                    f"{signature.key_file()}; another's checkpoint could run their code"
                )
            return pickle.loads(zlib.decompress(content))
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{self._path(name)}: this part of the unfinished output cannot be read "
                f"({error}); {START_AGAIN}"
            ) from error

    def __setitem__(self, name: str, value: Any) -> None:
        content = zlib.compress(pack(value), 1)
        self._write(self._path(name), signature.signed(self._key, name, content))

    def check_author(self) -> None:
        """Refuse another's folder at once, and not when its first part is needed."""
        self[min(self.folder.glob(f"*{_PART}")).stem]

    @property
    def has_parts(self) -> bool:
        return any(self.folder.glob(f"*{_PART}"))

    def changes(self, facts: Facts) -> list[str]:
        """How the job that was begun here differs from this one."""
        try:
            return changes(dict(json.loads((self.folder / _FACTS).read_bytes())), facts)
        except (OSError, ValueError, TypeError):
            return [f"its {_FACTS} is missing or damaged"]

    def begin(self, facts: Facts) -> None:
        for part in self.folder.glob(f"*{_PART}"):
            part.unlink()
        self._write(self.folder / _FACTS, json.dumps(facts, indent=1).encode())

    def finishing(self) -> AbstractContextManager[Path]:
        """Gives the file to write, which then becomes the output."""
        return drafted(self.output, self.folder / "trace.tmp", overwrite=self._overwrite)

    def _path(self, name: str) -> Path:
        return self.folder / (name + _PART)

    def _write(self, path: Path, content: bytes) -> None:
        with drafted(path, path.with_suffix(".tmp"), overwrite=True) as draft:
            draft.write_bytes(content)


@contextmanager
def checkpoint(
    output: Path, facts: Facts, *, resume: bool = False, overwrite: bool = False
) -> Iterator[Checkpoint]:
    """The folder is removed when the block succeeds, or fails with nothing to keep.

    A job that states no facts is never resumed, so any key will do for it.
    """
    check_writable(output, overwrite=True)
    store = Checkpoint(output, overwrite, signature.users_key() if facts else signature.new_key())
    if resume and output.exists() and not store.folder.exists():
        raise InputError(f"{output}: this is finished, so there is nothing to resume")
    check_writable(output, overwrite=overwrite)
    with _claimed(store.folder):
        is_done = False
        try:
            _prepare(store, facts, resume, overwrite)
            yield store
            is_done = True
        finally:
            if is_done or not store.has_parts:
                shutil.rmtree(store.folder, ignore_errors=True)


def unfinished(folders: list[Path], prefix: str, facts: Facts) -> Path | None:
    """The latest unfinished output of this job, or else the latest whose name begins alike."""
    found = [path for folder in folders for path in folder.glob(f"?*{SUFFIX}")]
    found.sort(key=lambda path: path.stat().st_mtime, reverse=True)
    stores = [Checkpoint(path.with_suffix("")) for path in found]
    same = (store.output for store in stores if not store.changes(facts))
    alike = (store.output for store in stores if store.output.name.startswith(prefix))
    return next(same, None) or next(alike, None)


def _prepare(store: Checkpoint, facts: Facts, resume: bool, overwrite: bool) -> None:
    if not store.has_parts:
        if resume:
            warn(f"{store.output}: nothing was saved to resume from, so it starts at the beginning")
        store.begin(facts)
    elif resume:
        if found := store.changes(facts):
            raise InputError(*(f"{store.output}: cannot be resumed: {cause}" for cause in found))
        store.check_author()
    elif overwrite:
        store.begin(facts)
    else:
        raise InputError(f"{store.output}: this is unfinished; add --resume, or {START_AGAIN}")


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however it ends."""
    try:
        folder.mkdir(exist_ok=True)
        is_ours = (folder / _LOCK).exists() or (folder / _FACTS).exists()
        if not is_ours and any(folder.iterdir()):
            raise InputError(f"{folder}: this folder is in the way; choose another output")
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another process is writing this output") from None
            except OSError:
                warn(f"{folder}: there are no locks here, so a second writer would go unnoticed")
        yield
