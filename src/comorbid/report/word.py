"""`tables.docx`: the main tables as Word's own, ready to paste into a manuscript."""

import io
import re
import zipfile
from collections.abc import Sequence

from comorbid.report import page
from comorbid.report.page import Exhibit

_TEXT_WIDTH = 9000  # twentieths of a point, within the margins of both A4 and US Letter
_LETTER = 125  # likewise, in a wide font
_LONGEST_WORD, _WIDEST_COLUMN = 16, 28  # letters
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_PACKAGE = {
    "[Content_Types].xml": f'{_HEAD}<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="xml" ContentType="application/xml"/>'
    '<Override PartName="/word/document.xml" ContentType="application/vnd.openxmlformats-'
    'officedocument.wordprocessingml.document.main+xml"/></Types>',
    "_rels/.rels": f'{_HEAD}<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_SCHEMAS}/officeDocument/2006/relationships/officeDocument" '
    'Target="word/document.xml"/></Relationships>',
}


def word_tables(exhibits: Sequence[Exhibit], title: str, synthetic: bool) -> bytes:
    """With no dates in it, so the same tables give the same bytes."""
    tables = [(exhibit, _widths(exhibit)) for exhibit in exhibits]
    document = page.render("tables.xml", title=title, synthetic=synthetic, tables=tables)
    parts = _PACKAGE | {"word/document.xml": _HEAD + _NOT_XML.sub("?", document)}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in parts.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _widths(exhibit: Exhibit) -> list[int]:
    """Each column has room for its longest word. The rest goes to those whose cells would wrap."""
    least, wanted = [], []
    for heading, *cells in zip(exhibit.headings, *exhibit.rows, strict=True):
        word = min(max(map(len, " ".join([heading.lstrip(">"), *cells]).split())), _LONGEST_WORD)
        least.append(_LETTER * (2 + word))
        wanted.append(1 + max(min(max(map(len, cells)), _WIDEST_COLUMN) - word, 0))
    spare = max(_TEXT_WIDTH - sum(least), 0)
    widths = [own + spare * more / sum(wanted) for own, more in zip(least, wanted, strict=True)]
    return [int(_TEXT_WIDTH * width / sum(widths)) for width in widths]
