"""HTML pages that stand alone: one file, no scripts, nothing fetched.

A page's template extends `page.html` and may import the macros of `parts.html`. Every value is
escaped.
"""

import base64
import io
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from jinja2.bccache import Bucket

from comorbid import __version__
from comorbid.numerics.cache import cache_folder, read_cached, write_cached
from comorbid.sources import source_hash

CITATION = (
    "Ruiz FJR, Valera I, Blanco C, Perez-Cruz F. Bayesian nonparametric comorbidity analysis of "
    "psychiatric disorders. Journal of Machine Learning Research 15, 2014."
)


class Exhibit(NamedTuple):
    """A table as a journal prints it. The page and the Word file show the same ones."""

    title: str
    headings: list[str]  # One that starts with ">" is over numbers.
    rows: list[list[str]]
    note: str = ""
    legend: Sequence[str] = ()  # lines that can't be skipped, as a note can

    @classmethod
    def of(
        cls, title: str, columns: Mapping[str, list[str]], *notes: str, legend: Sequence[str] = ()
    ) -> "Exhibit":
        """Without the columns that are blank."""
        columns = {heading: cells for heading, cells in columns.items() if any(cells)}
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return cls(title, list(columns), rows, " ".join(filter(None, notes)), legend)


def render(template: str, *, title: str, synthetic: bool, **values: Any) -> str:
    """Fill in a template, named by its path in the package."""
    return _environment().get_template(template).render(title=title, synthetic=synthetic, **values)


def embedded(png: Path, small: bool = False) -> str:
    """A picture as an address that holds the picture itself, in 256 colours if it is `small`."""
    data = png.read_bytes()
    if small:
        from PIL import Image

        with Image.open(png) as image:
            image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
                file := io.BytesIO(), "png"
            )
        data = file.getvalue()
    return "data:image/png;base64," + base64.b64encode(data).decode()


def percent(share: float) -> str:
    if np.isnan(share):
        return "–"
    if 0 < share < 0.00005:
        return "<0.01%"
    return f"{share:.2%}" if 0 < share < 0.00995 else f"{share:.1%}"


def number(value: float, decimals: int = 0) -> str:
    return "–" if np.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def decimals(spread: float) -> int:
    """Enough to show about three figures of `spread`."""
    return int(np.clip(2 - np.floor(np.log10(max(spread, 1e-12))), 0, 12))


def ratio(value: float) -> str:
    """An odds ratio, to about three figures."""
    if 0 < value < 0.0095:
        return "<0.01"
    return number(value, 2 if value < 10 else 1 if value < 100 else 0)


def p_value(p: float, sign: str = "") -> str:
    """In a sentence, `sign` is the "=" before it. Blank if there was no test."""
    if np.isnan(p):
        return ""
    return (" " if sign else "").join(["<", "0.001"] if p < 0.001 else [sign, f"{p:.3f}"])


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def listing(parts: Iterable[object]) -> str:
    *others, last = map(str, parts)
    return f"{', '.join(others)} and {last}" if others else last


class _TemplateCache(jinja2.BytecodeCache):
    """Compiling the templates takes as long as a small fit."""

    def load_bytecode(self, bucket: Bucket) -> None:
        if code := read_cached(self._path(bucket)):
            bucket.bytecode_from_string(code)

    def dump_bytecode(self, bucket: Bucket) -> None:
        write_cached(self._path(bucket), bucket.bytecode_to_string())

    def _path(self, bucket: Bucket) -> Path:
        versions = f"{sys.implementation.cache_tag}-{source_hash([Path(__file__)])}"
        return cache_folder() / "templates" / f"{bucket.key[:16]}-{versions}"


@cache
def _environment() -> jinja2.Environment:
    here = Path(__file__).parent
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([here / "templates", here.parent]),
        bytecode_cache=_TemplateCache(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        {f.__name__: f for f in (percent, number, ratio, p_value, counted, listing)}
    )
    environment.globals.update(version=__version__, citation=CITATION)
    return environment
