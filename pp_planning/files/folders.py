"""Writing files so that a failure or an interruption leaves the earlier ones as they were."""

import hashlib
import json
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ..core.errors import PlanningWarning
from .text import refusal

_PREFIX = ".pp_planning-"
_SOURCE = f"{_PREFIX}source"
_ABANDONED_AFTER_S = 3600


def require_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that results could not be written to."""
    nearest = next(x for x in (folder, *folder.absolute().parents) if os.path.lexists(x))
    if not nearest.is_dir():
        raise refusal(folder, f"cannot be a folder, because {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise refusal(folder, f"cannot be written: no permission for {nearest}")


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of ``path`` once all went well.

    The file keeps its permissions, its owner and its links.
    """
    target = Path(os.path.realpath(path))
    require_writable(target.parent)
    if target.exists() and not os.access(target, os.W_OK):
        raise refusal(path, "cannot be written: it is read-only")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{_PREFIX}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        draft.touch(0o600 if target.exists() else 0o666)
        yield draft
        if target.exists() and target.stat().st_nlink > 1:
            shutil.copyfile(draft, target)  # A new file would be another than its hard links.
        else:
            _take_access(draft, target)
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _take_access(new: Path, old: Path) -> None:
    if old.exists():
        for owner in ({"group": old.stat().st_gid}, {"user": old.stat().st_uid}):
            with suppress(OSError, AttributeError):  # Not on Windows, nor without the right to.
                shutil.chown(new, **owner)
        shutil.copystat(old, new)
        os.utime(new)


def _is_linked(path: Path) -> bool:
    return path.is_file() and (path.is_symlink() or path.stat().st_nlink > 1)


@contextmanager
def replacing_files(
    folder: Path, kind: str, in_the_way: Callable[[Path], bool] = lambda _: False
) -> Iterator[Path]:
    """Gives an empty folder to write to. Its files then replace the earlier ones of their kind.

    A hidden list tells which files are ours. Any other file stays; if it has the name of a new
    one, or is ``in_the_way``, it stays under a name that ends in .bak.
    """
    require_writable(folder)
    recover(folder)
    work = folder / f"{_PREFIX}saving-{uuid.uuid4().hex[:8]}"
    work.mkdir(0o700, parents=True)
    (work / "new").mkdir()
    try:
        yield work / "new"
        _swap(folder, work, f"{_PREFIX}{kind}", in_the_way)
    finally:
        _undo(folder, work)


def folder_for(usual: Path, source: str) -> Path:
    """``usual`` or a numbered folder beside it: the first that holds no other source's results.

    ``source`` is a path or the name of a case, and `claim` marks the folder as its own.
    """
    folders = (usual.with_name(f"{usual.name}_{n}") if n > 1 else usual for n in count(1))
    return next(
        x
        for x in folders
        if _read_list(x / _SOURCE) == [_digest(source)] or not any(x.glob(f"{_PREFIX}*"))
    )


def claim(folder: Path, source: str) -> None:
    (folder / _SOURCE).write_text(json.dumps([_digest(source)]), encoding="utf-8")


def _digest(source: str) -> str:
    """Results get passed on, and should not tell where their study lies."""
    path = Path(source).expanduser()
    is_file = path.is_file() or any(path.glob("*.csv"))
    return hashlib.sha256(os.fsencode(path.resolve() if is_file else source)).hexdigest()


def recover(folder: Path) -> None:
    """Bring back the earlier files, if a process was killed while it replaced them."""
    for work in folder.glob(f"{_PREFIX}saving-*"):
        is_abandoned = time.time() - work.stat().st_mtime > _ABANDONED_AFTER_S
        if not work.is_symlink() and (is_abandoned or (work / "moves").exists()):
            _undo(folder, work)


def _swap(folder: Path, work: Path, listing: str, in_the_way: Callable[[Path], bool]) -> None:
    fresh = work / "new"
    new = sorted(x.relative_to(fresh).as_posix() for x in fresh.rglob("*") if x.is_file())
    (fresh / listing).write_text(json.dumps(new, indent=0), encoding="utf-8")
    ours = [x for x in [*_read_list(folder / listing), listing] if _is_inside(folder, x)]
    ours = [x for x in dict.fromkeys(ours) if (folder / x).is_file()]
    linked = {x for x in {*ours} & {*new} if _is_linked(folder / x)}
    for name in new:
        _take_access(fresh / name, folder / name)
    moves = [(name, f"{work.name}/old-{n}") for n, name in enumerate(ours) if name not in linked]
    blocking = {*new, *(x.name for x in folder.iterdir() if in_the_way(x))}
    kept = {x: backup_name(folder, x) for x in blocking - {*ours} if os.path.lexists(folder / x)}
    moves += kept.items()
    moves += [(f"{work.name}/new/{name}", name) for name in [*new, listing] if name not in linked]
    (work / "moves").write_text(json.dumps(moves), encoding="utf-8")
    for source, target in moves:
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        (folder / source).rename(folder / target)
    for name in linked:
        with replacing_file(folder / name) as draft:
            shutil.copyfile(fresh / name, draft)
    (work / "moves").unlink()
    for emptied in {(folder / name).parent for name in ours} - {folder}:
        with suppress(OSError):
            emptied.rmdir()
    for name, backup in kept.items():
        message = f"{folder / name} was not written by pp_planning. It is now {backup}."
        warnings.warn(message, PlanningWarning, stacklevel=2)


def _undo(folder: Path, work: Path) -> None:
    """Take back the moves of a swap that did not finish, and clear away its drafts."""
    for source, target in reversed(_read_list(work / "moves")):
        is_ours = _is_inside(folder, source) and _is_inside(folder, target)
        if is_ours and os.path.lexists(folder / target) and not os.path.lexists(folder / source):
            (folder / target).rename(folder / source)
    with suppress(OSError):
        (work / "moves").unlink()
    shutil.rmtree(work, ignore_errors=True)


def _read_list(path: Path) -> list:
    try:
        return list(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return []


def _is_inside(folder: Path, name: object) -> bool:
    return isinstance(name, str) and (folder / name).parent.resolve().is_relative_to(
        folder.resolve()
    )


def backup_name(folder: Path, name: str) -> str:
    names = (f"{name}.{n}.bak" if n else f"{name}.bak" for n in count())
    return next(x for x in names if not os.path.lexists(folder / x))
