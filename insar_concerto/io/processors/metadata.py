"""Read a processor's lines of names and values, and say what a product lacks."""

import math
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from insar_concerto.errors import InputError, damaged
from insar_concerto.io.raster.location import archive_of


class Keys:
    """A file's metadata. Names match in any letter case."""

    def __init__(self, path: Path, pairs: Iterable[tuple[str, Any]]) -> None:
        self.path = path
        self._texts: dict[str, list[str]] = {}
        for name, value in pairs:
            self._texts.setdefault(name.strip().lower(), []).append(str(value).strip())

    @classmethod
    def read(cls, path: Path, separator: str | None) -> "Keys":
        """Read lines of a name, the separator and a value."""
        parts = (line.split(separator, 1) for line in read_lines(path))
        return cls(path, ((part[0], part[1]) for part in parts if len(part) == 2))

    def text(self, *names: str) -> str:
        """Return the value under the first name that has one, or nothing."""
        texts = (text for name in names for text in self._texts.get(name.lower(), ()))
        return next(filter(None, texts), "")

    def numbers(self, name: str) -> list[float]:
        """Return the numbers that each value under a name starts with."""
        found = []
        for text in self._texts.get(name.lower(), ()):
            for word in text.split():
                if (number := to_number(word)) is None:
                    break
                found.append(number)
        return found

    def get(self, *names: str) -> float | None:
        """Return the number under the first name that has one."""
        return next((number for name in names for number in self.numbers(name)), None)

    def number(self, *names: str) -> float:
        """Return a number that the product cannot be read without."""
        if (value := self.get(*names)) is None:
            raise lacks(self.path, f"a number for '{names[0]}'")
        return value


def to_number(text: str) -> float | None:
    """Return a finite number, or None."""
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def read_lines(path: Path) -> list[str]:
    """Read a text file, which may lie in a zip, whatever stray bytes it holds."""
    if (archive := archive_of(path)) is None:
        content = path.read_bytes()
    else:
        try:
            with zipfile.ZipFile(archive) as members:
                content = members.read(path.relative_to(archive).as_posix())
        except (zipfile.BadZipFile, zlib.error) as error:
            raise damaged(archive, error) from None
    return content.decode("utf-8-sig", errors="replace").splitlines()


def unflattened(path: Path, remedy: str) -> InputError:
    """Return the error for images from which the processor has not taken the flat earth."""
    return InputError(
        f"{path} holds images with the flat-earth phase still in them, which would tilt the "
        f"heights. {remedy}."
    )


def lacks(path: Path, what: str) -> InputError:
    """Return the error for a product that is incomplete."""
    return InputError(
        f"{path} lacks {what}. Restore it from the processor's output, or list the rasters and "
        "their geometry in a stack table."
    )
