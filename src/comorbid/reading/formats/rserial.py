"""R's serialisation format, as "R Internals" describes it.

Vectors and lists are kept. Functions, environments and the like are read past, so nothing that
stands beside a data frame in a workspace can block it.
"""

import codecs
import re
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from comorbid.reading.formats.decoding import Decoder

NA_INTEGER = -(2**31)
PACKAGED = "packaged"  # the kind of a vector whose values only its own package can give
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING = 1, 2, 4, 6, 9
_LOGICAL, _INTEGER, _REAL, _COMPLEX, _STRINGS = 10, 13, 14, 15, 16
_LIST, _EXPRESSIONS, _BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(19, 26)
_ALTREP, _PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_CODE_REFERENCE, _CODE_DEFINITION, _REFERENCE = 243, 244, 255
_PAIRS = {_PAIRLIST, 3, 5, _CALL, 17}  # also closures, promises and `...`
_PRIMITIVES = {7, 8}
_NAMED_ENVIRONMENTS = {247, 248, 249}
_CONSTANTS = {0, 241, 242, 250, 251, 252, 253, 254}  # NULL, the global environment and so on
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass
class Vector:
    """Numbers in an array or a range, or else texts (None for NA) or other objects in a list."""

    values: Any
    attributes: dict[str, Any] = field(default_factory=dict)
    kind: str = "numbers"  # or "logical", "texts" or "list"


Pairlist = list[tuple[Any, Any]]  # tags and values


def unserialize(content: bytes, decoder: Decoder) -> Any:
    """The one object of an .rds file, or the pairlist of a workspace."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if start is None:
        raise ValueError("not R's format")
    if start[1] == b"A":
        stream: _Binary = _Ascii(content, start.end())
    else:
        stream = _Binary(content, start.end(), ">" if start[1] == b"X" else "<")
    version, _, _ = (stream.integer() for _ in range(3))
    if version == 3:
        decoder.expect(stream.string(stream.integer()).decode())
    return _Parser(stream, decoder).item()


class _Binary:
    def __init__(self, content: bytes, at: int, order: str = ">") -> None:
        self.content, self.at, self.order = content, at, order
        self._unpack = struct.Struct(order + "i").unpack_from

    def integer(self) -> int:
        self.at += 4
        return self._unpack(self.content, self.at - 4)[0]

    def string(self, length: int) -> bytes:
        self.at += length
        if length < 0 or self.at > len(self.content):
            raise EOFError("the file ends inside a text")
        return self.content[self.at - length : self.at]

    def numbers(self, kind: str, length: int) -> Any:
        values = np.frombuffer(self.content, self.order + kind, length, self.at)
        self.at += values.nbytes
        return values


class _Ascii(_Binary):
    """One value on each line."""

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at].rstrip(b"\r\n")

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        escaped = self._line().replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def numbers(self, kind: str, length: int) -> Any:
        if kind == "i4":
            return np.array([self.integer() for _ in range(length)], kind)
        lines = (self._line().decode().replace("NA", "nan") for _ in range(length))
        return np.array([float.fromhex(n) if "x" in n or kind == "u1" else float(n) for n in lines])


class _Parser:
    def __init__(self, stream: _Binary, decoder: Decoder) -> None:
        self.stream, self.decoder = stream, decoder
        self.references: list[Any] = []
        self.texts: dict[tuple[int, bytes], str] = {}  # so that equal answers are held once

    def item(self, flags: int | None = None) -> Any:
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == _STRING:
            return self._text(flags)
        if kind in _CONSTANTS:
            return None
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.stream.integer()) - 1]
        if kind == _SYMBOL:
            self.references.append(self.item())
            return self.references[-1]
        if kind in _PAIRS:
            return self._pairlist(flags)
        if kind == _ALTREP:
            return _expanded(self.item(), self.item(), self.item())
        vector = self._vector(kind)
        attributes = self.item() if flags & _HAS_ATTRIBUTES else None
        if vector is not None:
            vector.attributes = dict(attributes or ())
        return vector

    def _text(self, flags: int) -> str | None:
        if (length := self.stream.integer()) == -1:
            return None
        stored = flags & (_LATIN_1 | _UTF_8), self.stream.string(length)
        if stored not in self.texts:
            marked = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else None
            self.texts[stored] = self.decoder.decode(stored[1], marked)
        return self.texts[stored]

    def _pairlist(self, flags: int) -> Pairlist:
        pairs = []
        while flags & 0xFF in _PAIRS:
            self._skip(bool(flags & _HAS_ATTRIBUTES))
            pairs.append((self.item() if flags & _HAS_TAG else None, self.item()))
            flags = self.stream.integer()
        self.item(flags)
        return pairs

    def _vector(self, kind: int) -> Vector | None:
        stream = self.stream
        if kind in (_LOGICAL, _INTEGER):
            values = stream.numbers("i4", self._length())
            return Vector(values, kind="logical" if kind == _LOGICAL else "numbers")
        if kind == _REAL:
            return Vector(stream.numbers("f8", self._length()))
        if kind in (_STRINGS, _LIST, _EXPRESSIONS):
            values = [self.item() for _ in range(self._length())]
            return Vector(values, kind="texts" if kind == _STRINGS else "list")
        if kind == _COMPLEX:
            stream.numbers("f8", 2 * self._length())
        elif kind == _RAW:
            stream.numbers("u1", self._length())
        elif kind in _PRIMITIVES:
            stream.string(stream.integer())
        elif kind == _BYTECODE:
            stream.integer()
            self._skip_bytecode()
        elif kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            self._skip(stream.integer())
            self.references.append(None)
        elif kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE):
            self.references.append(None)
            if kind == _ENVIRONMENT:
                stream.integer()
            self._skip({_ENVIRONMENT: 4, _POINTER: 2}.get(kind, 0))
        elif kind != _S4:
            raise ValueError(f"an object of the unknown type {kind}")
        return None

    def _length(self) -> int:
        if (length := self.stream.integer()) < 0:
            raise ValueError("a vector of impossible length")
        return length

    def _skip(self, n_items: int) -> None:
        for _ in range(n_items):
            self.item()

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.stream.integer()):
            if (kind := self.stream.integer()) == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_code(kind)

    def _skip_code(self, kind: int) -> None:
        with_attributes = (_PAIRLIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES)
        while kind in (_CODE_DEFINITION, _CALL, _PAIRLIST, *with_attributes):
            if kind == _CODE_DEFINITION:
                _, kind = self.stream.integer(), self.stream.integer()
            self._skip(1 + (kind in with_attributes))
            self._skip_code(self.stream.integer())
            kind = self.stream.integer()
        if kind == _CODE_REFERENCE:
            self.stream.integer()
        else:
            self.item()


def _expanded(about: Pairlist, state: Any, attributes: Pairlist | None) -> Vector | None:
    """A vector that R or a package stored in a form of its own."""
    form = about[0][1]
    if form in ("compact_intseq", "compact_realseq"):
        length, start, step = map(int, state.values)
        return Vector(range(start, start + length * step, step), dict(attributes or ()))
    if form == "deferred_string" or form.startswith("wrap_"):
        inner = state[0][1] if isinstance(state, list) else state.values[0]
        return inner and Vector(inner.values, dict(attributes or ()), inner.kind)
    if about[1][1] == "arrow" and isinstance(state, Vector):  # which stores the plain vector
        return Vector(state.values, state.attributes | dict(attributes or ()), state.kind)
    return Vector((), kind=PACKAGED)
