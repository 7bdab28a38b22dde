"""From a file's bytes to its text."""

import codecs

from .errors import ClaimsFileError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def decode(content: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252."""
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise ClaimsFileError("this is a workbook or an archive; save the claims as CSV")
    for marks, encoding in _MARKED_ENCODINGS.items():
        if content.startswith(marks):
            try:
                return content.decode(encoding)
            except UnicodeDecodeError:
                raise ClaimsFileError(
                    f"the {encoding.upper()} text is damaged; save the file again"
                ) from None
    if b"\0" in content:
        raise ClaimsFileError("this is not text in a known encoding; save it as UTF-8 CSV")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so a wrong guess cannot change a number.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
