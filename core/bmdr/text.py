"""Decodes text files as editors and spreadsheets save them."""

import codecs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32, marked or not, with any line ending turned into ``\\n``.

    Bytes that are none of these become U+FFFD. That is harmless in a title or a comment, and
    fails to parse anywhere else.
    """
    text = data.decode(encoding_of(data), errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(start: bytes) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    head = start[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    wide = max(even, odd) > len(head) / 4
    return ("utf-16-be" if even > odd else "utf-16-le") if wide else "utf-8"
