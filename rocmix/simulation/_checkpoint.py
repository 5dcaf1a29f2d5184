"""Keep finished studies on disk, so that an interrupted simulation can go on.

Format 1 is JSON lines. The first is {"format": "rocmix-simulation", "version": 1, "seed": ...,
"settings": {...}, "fingerprints": {...}}; files from 0.1.0 have no fingerprints. Each other is one
study: {"study": number, "outcomes": [...]}, with one outcome per method and measure, either
{"error": text} or {"warned": bool, "rows": [[estimate, low, high, standard error], ...]} with a row
per test and then per difference.
"""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import IO, Any

from ._identity import without_numpy_types

_FORMAT = "rocmix-simulation"
_VERSION = 1
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()

Outcomes = list[dict[str, Any]]


class Checkpoint:
    """A context that holds the file, and keeps other runs out of it. Without a path, just memory.

    A file counts only once a study in it has succeeded. Until then any call may take it over, so
    a call that failed on a typing error leaves nothing in the way.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.header: dict[str, Any] | None = None
        self.studies: dict[int, Outcomes] = {}
        self._file: IO[bytes] | None = None
        self._kept = 0  # bytes to keep: a line that an interruption cut short is redone
        self._unwritten: list[dict[str, Any]] = []

    def __enter__(self) -> Checkpoint:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            read_only = self.path.exists() and not os.access(self.path, os.W_OK)
            self._file = self.path.open("rb" if read_only else "a+b")
            try:
                _lock(self._file, self.path)
                self._file.seek(0)
                self._read(self._file.read())
            except BaseException:
                self._file.close()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()  # which releases the lock, as the death of the process does

    def begin(self, seed: int, settings: dict[str, str], fingerprints: dict[str, str]) -> None:
        """Prepare a new file's header, or make sure that the file belongs to this simulation."""
        if self.header is None:
            identity = {"seed": seed, "settings": settings, "fingerprints": fingerprints}
            self._unwritten = [{"format": _FORMAT, "version": _VERSION, **identity}]
            return
        stored = self.header["settings"]
        digests = self.header.get("fingerprints", {})
        changed = [k for k, v in settings.items() if without_numpy_types(stored.get(k, "")) != v]
        if self.header["seed"] != seed:
            changed.append("random_state")
        changed += [k for k, v in fingerprints.items() if digests.get(k, v) != v]
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} is from a simulation with another {changed[0]}. "
                "Restore that setting, or give another path."
            )

    def add(self, studies: dict[int, Outcomes]) -> None:
        self.studies.update(studies)
        if self._file is None:
            return
        self._unwritten += [{"study": i, "outcomes": outcomes} for i, outcomes in studies.items()]
        if _any_success(self.studies):
            lines = "".join(json.dumps(record) + "\n" for record in self._unwritten).encode()
            self._file.truncate(self._kept)
            self._file.write(lines)
            self._file.flush()
            self._kept = self._kept + len(lines)
            self._unwritten = []

    def _read(self, content: bytes) -> None:
        whole = content.rfind(b"\n") + 1
        if not whole and _OPENING.startswith(content[: len(_OPENING)]):
            return  # empty, or cut off within the header
        try:
            header, *records = map(json.loads, content[:whole].splitlines())
            later = header["format"] == _FORMAT and header["version"] > _VERSION
            if not later:
                # Two runs of 0.1.0 that began together both wrote the header.
                studies = {r["study"]: r["outcomes"] for r in records if r != header}
                if {"seed", "settings"} - set(header):
                    raise KeyError
                used = _any_success(studies)
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self.path} is not a rocmix checkpoint, or is damaged. It was left as it is; "
                "give another path."
            ) from None
        if later:
            raise ValueError(f"The checkpoint {self.path} is from a later rocmix. Upgrade.")
        if used:
            self.header = header
            self.studies = studies
            self._kept = whole


def _any_success(studies: dict[int, Outcomes]) -> bool:
    return any("error" not in outcome for outcomes in studies.values() for outcome in outcomes)


def _lock(file: IO[bytes], path: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise ValueError(
            f"Another simulation is using the checkpoint {path}. Wait for it to finish, or give "
            "another path."
        ) from None
    except OSError:
        pass  # some network file systems have no locks, and a single run is still safe there
