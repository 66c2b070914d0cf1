"""The checkpoint folder beside an unfinished output, from which a run or a sweep can resume."""

import json
import pickle
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

from gridmpc.results.files import atomic_write, check_writable
from gridmpc.runs.checkpoint import signature
from gridmpc.runs.checkpoint.fingerprint import Fingerprint, describe_differences
from gridmpc.runs.executors.calls import to_pickle
from simulator.errors import InputError, warn

SUFFIX = ".unfinished"
RESTART_HINT = "add --overwrite, without --resume, to start again"
LOOP_STATE = "state"
"""The ending of the name of a part that is large and rewritten daily, so not worth compressing."""
_FACTS_FILE, _LOCK_FILE, _PART_SUFFIX = "job.json", "lock", ".part"


class PartStore(Protocol):
    """A store of a job's finished results by name: a `Checkpoint` on disk, or a dict."""

    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> Any: ...
    def __setitem__(self, name: str, value: Any, /) -> None: ...


class Checkpoint:
    """A job's finished parts on disk, each a compressed, signed pickle, written atomically."""

    def __init__(self, output: Path, overwrite: bool = False, key: bytes = b"") -> None:
        self.output, self._overwrite, self._key = output, overwrite, key
        self.folder = output.with_name(output.name + SUFFIX)

    def __contains__(self, name: str) -> bool:
        return self._path(name).exists()

    def __getitem__(self, name: str) -> Any:
        try:
            content = signature.verified_content(self._key, name, self._path(name).read_bytes())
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
                f"({error}); {RESTART_HINT}"
            ) from error

    def __setitem__(self, name: str, value: Any) -> None:
        content = zlib.compress(to_pickle(value), 0 if name.endswith(LOOP_STATE) else 1)
        self._write(self._path(name), signature.prepend_signature(self._key, name, content))

    def check_signature(self) -> None:
        """Read one part now, so that a checkpoint signed by another user is refused early."""
        self[min(self.folder.glob(f"*{_PART_SUFFIX}")).stem]

    @property
    def has_parts(self) -> bool:
        return any(self.folder.glob(f"*{_PART_SUFFIX}"))

    def changes(self, facts: Fingerprint) -> list[str]:
        """List how the inputs of the checkpointed job differ from `facts`, those of this job."""
        try:
            return describe_differences(
                dict(json.loads((self.folder / _FACTS_FILE).read_bytes())), facts
            )
        except (OSError, ValueError, TypeError):
            return [f"its {_FACTS_FILE} is missing or damaged"]

    def begin(self, facts: Fingerprint) -> None:
        """Start afresh: delete any saved parts, and record the job's inputs."""
        for part in self.folder.glob(f"*{_PART_SUFFIX}"):
            part.unlink()
        self._write(self.folder / _FACTS_FILE, json.dumps(facts, indent=1).encode())

    def writing_final_output(self) -> AbstractContextManager[Path]:
        """A context that yields a temporary file to write, then renames it to the final output."""
        return atomic_write(self.output, self.folder / "trace.tmp", overwrite=self._overwrite)

    def _path(self, name: str) -> Path:
        return self.folder / (name + _PART_SUFFIX)

    def _write(self, path: Path, content: bytes) -> None:
        with atomic_write(path, path.with_suffix(".tmp"), overwrite=True) as draft:
            draft.write_bytes(content)


@contextmanager
def checkpoint(
    output: Path, facts: Fingerprint, *, resume: bool = False, overwrite: bool = False
) -> Iterator[Checkpoint]:
    """Open and lock the checkpoint folder for `output`; delete it on success, or if it is empty.

    `facts` identify the job's inputs. A job with none cannot be resumed, so gets a throwaway key.
    """
    check_writable(output, overwrite=True)
    store = Checkpoint(output, overwrite, signature.user_key() if facts else signature.new_key())
    if resume and output.exists() and not store.folder.exists():
        raise InputError(f"{output}: this is finished, so there is nothing to resume")
    check_writable(output, overwrite=overwrite)
    with _lock_folder(store.folder):
        is_done = False
        try:
            _begin_or_resume(store, facts, resume, overwrite)
            yield store
            is_done = True
        finally:
            if is_done or not store.has_parts:
                shutil.rmtree(store.folder, ignore_errors=True)


def find_unfinished_output(folders: list[Path], prefix: str, facts: Fingerprint) -> Path | None:
    """The newest unfinished output with these `facts`, else the newest whose name has `prefix`."""
    found = [path for folder in folders for path in folder.glob(f"?*{SUFFIX}")]
    found.sort(key=lambda path: path.stat().st_mtime, reverse=True)
    stores = [Checkpoint(path.with_suffix("")) for path in found]
    same = (store.output for store in stores if not store.changes(facts))
    alike = (store.output for store in stores if store.output.name.startswith(prefix))
    return next(same, None) or next(alike, None)


def _begin_or_resume(store: Checkpoint, facts: Fingerprint, resume: bool, overwrite: bool) -> None:
    if not store.has_parts:
        if resume:
            warn(f"{store.output}: nothing was saved to resume from, so it starts at the beginning")
        store.begin(facts)
    elif resume:
        if found := store.changes(facts):
            raise InputError(*(f"{store.output}: cannot be resumed: {cause}" for cause in found))
        store.check_signature()
    elif overwrite:
        store.begin(facts)
    else:
        raise InputError(f"{store.output}: this is unfinished; add --resume, or {RESTART_HINT}")


@contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    """Hold an exclusive lock on the folder. It is released even if the process is killed."""
    try:
        folder.mkdir(exist_ok=True)
        is_ours = (folder / _LOCK_FILE).exists() or (folder / _FACTS_FILE).exists()
        if not is_ours and any(folder.iterdir()):
            raise InputError(f"{folder}: this folder is in the way; choose another output")
        lock = (folder / _LOCK_FILE).open("a")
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
