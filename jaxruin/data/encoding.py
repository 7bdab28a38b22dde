"""From a file's bytes to its text."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

from .errors import ClaimsFileError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_WIDE_ENCODINGS = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950"),
]
_SAMPLE_BYTES = 1 << 16


def decode(content: bytes, column_names: Sequence[str]) -> str:
    """Decode by the byte-order mark, else as UTF-8, else in the likeliest code page.

    Code pages agree on digits and separators, so a wrong guess cannot change a number. It can
    hide a column, so a page that spells the wanted `column_names` is preferred.
    """
    encoding = _wide_encoding(content)
    if encoding is not None:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            raise ClaimsFileError(
                f"the {encoding.upper()} text is damaged; save the file again"
            ) from None
    content = content.removeprefix(codecs.BOM_UTF8)
    text = content.decode("utf-8", errors="replace")
    faults = text.count("\ufffd")
    # A few stray bytes do not outweigh many sound UTF-8 characters.
    if faults and 3 * faults > len(text) - len(text.encode("ascii", errors="ignore")):
        return content.decode(_code_page(content, column_names), errors="replace")
    return text


def _wide_encoding(content: bytes) -> str | None:
    for marks, encoding in _MARKED_ENCODINGS.items():
        if content.startswith(marks):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    if 4 * sample.count(0) > len(sample) and (encoding := _detect(sample, _WIDE_ENCODINGS)):
        return encoding
    if 20 * len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > len(sample):
        raise ClaimsFileError("this is not text or a workbook; save the claims as CSV or xlsx")
    return None


def _code_page(content: bytes, column_names: Sequence[str]) -> str:
    start = content[:_SAMPLE_BYTES]
    if wanted := [comparable(name) for name in column_names if not name.isascii()]:
        for page in _CODE_PAGES:
            text = comparable(start.decode(page, errors="replace"))
            if all(name in text for name in wanted):
                return page
    # Lone accents and currency signs are too little for a detector, and are mostly Western.
    if not re.search(rb"[\x80-\xff]{3}", start):
        return "cp1252"
    telling_lines = [line for line in start.splitlines()[:-1] if not line.isascii()]
    return _detect(b"\n".join(telling_lines) or start, _CODE_PAGES) or "cp1252"


def _detect(sample: bytes, encodings: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=encodings).best()
    return None if match is None else match.encoding


def comparable(name: str) -> str:
    """A name without the differences of case, spacing and accent storage that nobody sees."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
