"""Keep finished studies on disk, so that an interrupted simulation can go on.

Format 1 is JSON lines. The first is {"format": "rocmix-simulation", "version": 1, "seed": ...,
"settings": {...}}. Each other is one study: {"study": number, "outcomes": [...]}, with one outcome
per method and measure, either {"error": text} or {"warned": bool, "rows": [[estimate, low, high,
standard error], ...]} with a row per test and then per difference.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

_FORMAT, _VERSION = "rocmix-simulation", 1


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path)
        self.header: dict[str, Any] | None = None
        self.studies: dict[int, list[dict[str, Any]]] = {}
        self._whole = 0  # bytes in complete lines
        if self.path and self.path.exists() and self.path.stat().st_size:
            self._read(self.path)

    def begin(self, seed: int, settings: dict[str, str]) -> None:
        """Start the file, or make sure that it belongs to this simulation."""
        if self.path is None:
            return
        if self.header is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._append(
                [{"format": _FORMAT, "version": _VERSION, "seed": seed, "settings": settings}]
            )
            return
        stored = {**self.header["settings"], "random_state": self.header["seed"]}
        for name, value in {**settings, "random_state": seed}.items():
            if stored.get(name) != value:
                raise ValueError(
                    f"The checkpoint {self.path} is from a simulation with another {name}. "
                    "Restore that setting, or give another path."
                )
        if self._whole < self.path.stat().st_size:
            os.truncate(self.path, self._whole)  # a line cut short by the interruption is redone

    def add(self, studies: dict[int, list[dict[str, Any]]]) -> None:
        self.studies.update(studies)
        if self.path:
            self._append([{"study": i, "outcomes": outcomes} for i, outcomes in studies.items()])

    def _append(self, records: list[dict[str, Any]]) -> None:
        assert self.path is not None
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            file.write("".join(json.dumps(record) + "\n" for record in records))

    def _read(self, path: Path) -> None:
        content = path.read_bytes()
        self._whole = content.rfind(b"\n") + 1
        try:
            header, *studies = map(json.loads, content[: self._whole].splitlines())
            if header["format"] == _FORMAT and header["version"] > _VERSION:
                raise NotImplementedError
            self.header = {key: header[key] for key in ("seed", "settings")}
            self.studies = {record["study"]: record["outcomes"] for record in studies}
        except NotImplementedError:
            raise ValueError(f"The checkpoint {path} is from a later rocmix. Upgrade.") from None
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{path} is not a rocmix checkpoint, or is damaged. It was left as it is; give "
                "another path."
            ) from None
