"""Bytes into text, as editors and spreadsheets save it."""

from json import detect_encoding


def decode_text(data: bytes) -> str:
    """Names and numbers are ASCII, so the bytes of an old code page may become U+FFFD."""
    text = data.decode(detect_encoding(data), errors="replace").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n")
