"""The vectors and lists in an R file, which `rdata` parses.

Its own conversion loses labels and a text NA, and fails on the models and functions that stand
beside a data frame in a workspace. So only its parsers are used, which are private to it.
"""

import re
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import BYTECODE_SPECIAL_SET, Parser, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from comorbid.reading.formats.decoding import decoded

NA_INTEGER = -(2**31)
PACKAGED = "packaged"  # the kind of a vector whose values only its own package can give
_PARSERS = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}
_KINDS = {Type.LGL: "logical", Type.STR: "texts", Type.VEC: "list"}
_MARKS = {CharFlags.LATIN1.value: "cp1252", CharFlags.UTF8.value: "utf-8"}
_UNNAMED = ("ANSI_X3.4-1968", "US-ASCII", "ASCII", "unknown")  # as R says where it has no locale
_TEXT, _WEAK_REFERENCE, _RAW = 9, 23, 24
# The types that rdata lacks, which any glm brings, each with a known one that is stored alike.
_ALIKE = {
    _WEAK_REFERENCE: Type.S4,
    _RAW: Type.S4,  # once its bytes are passed
    248: Type.NAMESPACE,  # a package
    250: Type.GLOBALENV,  # the base namespace
    252: Type.GLOBALENV,  # an argument that was never used
}


@dataclass
class Vector:
    """Numbers in an array or a range, or else texts (None for NA) or other objects in a list."""

    values: Any
    attributes: dict[str, Any] = field(default_factory=dict)
    kind: str = "numbers"  # or "logical", "texts" or "list"


class _Completing(Parser):
    """Mixed into a parser. It passes over the types above, and holds equal texts once."""

    def __init__(self, *content: Any) -> None:
        super().__init__(*content, expand_altrep=False, altrep_constructor_dict={})
        self._texts: dict[tuple[int, bytes | None], RObject] = {}
        self._unread: list[int] = []

    def parse_int(self) -> int:
        return self._unread.pop() if self._unread else super().parse_int()

    def parse_R_object(
        self, references: Any = None, repeats: Any = None, info_int: int | None = None
    ) -> RObject:
        if info_int is None or Type(info_int) not in BYTECODE_SPECIAL_SET:
            kind = (flags := self.parse_int()) & 0xFF
            if kind == _TEXT:
                return self._text(flags)
            if kind == _RAW:
                length = self.parse_int()
                for size in repeat(2, length) if isinstance(self, ParserASCII) else [length]:
                    self.parse_string(size)
            elif kind == _WEAK_REFERENCE:
                references.append(None)
            self._unread.append(flags - kind + _ALIKE[kind].value if kind in _ALIKE else flags)
        return super().parse_R_object(references, repeats, info_int)

    def _text(self, flags: int) -> RObject:
        length = self.parse_int()
        stored = flags, None if length == -1 else self.parse_string(length)
        if stored not in self._texts:
            self._texts[stored] = RObject(parse_r_object_info(flags), stored[1], None)
        return self._texts[stored]


def unserialize(content: bytes, encoding: str | None) -> Any:
    """The one object of an .rds file, or a workspace's objects by name."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if start is None:
        raise ValueError("not R's format")
    parser = type("Parser", (_Completing, _PARSERS[start[1]]), {})
    parsed = parser(memoryview(content)[start.end() :]).parse_all()
    named = parsed.extra.encoding
    return _Vectors(encoding or (None if named in _UNNAMED else named)).of(parsed.object)


class _Vectors:
    """rdata's objects as `Vector`s, with None for functions, environments and the like."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding

    def of(self, item: Any) -> Any:
        values: Any
        match item.info.type:
            case Type.REF if item.referenced_object:
                return self.of(item.referenced_object)
            case Type.SYM:
                return self.of(item.value)
            case Type.CHAR if item.value is not None:
                marked = _MARKS.get(item.info.gp & (CharFlags.LATIN1.value | CharFlags.UTF8.value))
                return decoded(item.value, marked or self._encoding)
            case Type.LIST:
                return self._by_tag(item)
            case Type.ALTREP:
                return self._expanded(*item.value)
            case Type.LGL | Type.INT:
                values = np.ma.filled(item.value.astype(np.int32), NA_INTEGER)
            case Type.REAL:
                values = item.value
            case Type.STR:  # Equal texts are one object.
                texts = {at: self.of(text) for at, text in {id(t): t for t in item.value}.items()}
                values = [texts[id(text)] for text in item.value]
            case Type.VEC:
                values = list(map(self.of, item.value))
            case _:
                return None
        return Vector(values, self._by_tag(item.attributes), _KINDS.get(item.info.type, "numbers"))

    def _by_tag(self, pairs: Any) -> dict[Any, Any]:
        """A pairlist. An entry without a tag goes by its position."""
        found: dict[Any, Any] = {}
        while pairs and pairs.info.type is Type.LIST:
            found[self.of(pairs.tag) if pairs.tag else len(found)] = self.of(pairs.value[0])
            pairs = pairs.value[1]
        return found

    def _expanded(self, about: RObject, stored: RObject, attributes: RObject) -> Vector | None:
        """A vector that R or a package stored in a form of its own."""
        form, package, *_ = self._by_tag(about).values()
        state, named = self.of(stored), self._by_tag(attributes)
        if form in ("compact_intseq", "compact_realseq"):  # 1:1e9 must not fill the memory.
            length, start, step = map(int, state.values)
            return Vector(range(start, start + length * step, step), named)
        if form == "deferred_string" or form.startswith("wrap_"):
            inner = state[0] if isinstance(state, dict) else state.values[0]
            return inner and Vector(inner.values, named, inner.kind)
        if package == "arrow" and isinstance(state, Vector):  # which stores the plain vector
            return Vector(state.values, state.attributes | named, state.kind)
        return Vector((), kind=PACKAGED)
