"""A checkpoint: a text file of JSON lines. The first holds the settings, each other a finished fit.

Lines are only ever added, so a crash can damage nothing but the last one.
"""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from pymc_epl.core.arguments import whole_number

FORMAT_VERSION = 1

Record = dict[str, Any]


class Checkpoint:
    """Reads `path` if it exists, and writes nothing before `begin`."""

    def __init__(self, path: str | os.PathLike[str], kind: str) -> None:
        self.path = Path(path).expanduser()
        self._header = {"format": f"pymc-epl {kind}", "version": FORMAT_VERSION}
        self.settings: Record = {}
        self.records: list[Record] = []
        if self.path.is_dir():
            raise IsADirectoryError(f"The checkpoint {self.path} is a folder. Name a file.")
        content = self.path.read_bytes() if self.path.exists() else b""
        self._intact_size = content.rfind(b"\n") + 1
        if content:
            first, *others = content[: self._intact_size].split(b"\n")
            self.settings = self._settings_in(_parsed(first))
            self.records = [self._record(line, n) for n, line in enumerate(others[:-1], start=2)]

    def _settings_in(self, header: Record) -> Record:
        is_ours = header.get("format") == self._header["format"]
        if is_ours and header.get("version") != FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format version {header.get('version')}, and this pymc-epl reads "
                f"version {FORMAT_VERSION}. Upgrade pymc-epl, or name another checkpoint."
            )
        if not is_ours or not isinstance(header.get("settings"), dict) or not header["settings"]:
            raise ValueError(
                f"{self.path} exists and is not a checkpoint of a {self._header['format']}. "
                "Name another checkpoint."
            )
        return header["settings"]

    def _record(self, line: bytes, number: int) -> Record:
        if record := _parsed(line):
            return record
        raise self.damaged(number)

    def damaged(self, number: int) -> ValueError:
        return ValueError(
            f"Line {number} of {self.path} is damaged. Delete that line, and its fit is run again."
        )

    def begin(self, settings: Record) -> None:
        """Start the file, or make sure that it was started with these very settings."""
        settings = json.loads(json.dumps(settings))
        if not self.settings:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.add(self._header | {"pymc_epl": version("pymc-epl"), "settings": settings})
            return
        for name in settings | self.settings:
            if self.settings.get(name) != settings.get(name):
                raise ValueError(
                    f"{self.path} was started with {name}={self.settings.get(name)!r}, not "
                    f"{settings.get(name)!r}. Use the same settings, or name another checkpoint."
                )
        os.truncate(self.path, self._intact_size)

    def add(self, record: Record) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())


def choose_seed(random_seed: object, stored: int | None) -> int:
    """The seed that was given, else the one that a checkpoint holds, else a fresh one."""
    if random_seed is not None:
        return whole_number("random_seed", random_seed, 0)
    return int(np.random.default_rng().integers(2**53)) if stored is None else stored


def _parsed(line: bytes) -> Record:
    try:
        value = json.loads(line)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}
