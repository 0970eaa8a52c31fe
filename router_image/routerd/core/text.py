"""The text of a file as people save it. The harness and the daemon read through this one path."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of a first ASCII character tell (YAML 1.2, 5.2).
_UNMARKED: dict[tuple[bool, ...], str] = {
    (True, True, True, False): "utf-32-be",
    (False, True, True, True): "utf-32-le",
    (True, False, True, False): "utf-16-be",
    (False, True, False, True): "utf-16-le",
}
_XML_ENCODING = rb"(?i)<\?xml[^>]{0,80}encoding=.(iso-8859-[1-9]|iso-8859-15|windows-125[0-8])\b"
_PASTED = {
    r"\A\s*```": "a Markdown code fence stands here; remove it, and the one at the end",
    r"\A\s*(//|/\*)": "this kind of comment is not read; remove it",
    r"(?m)^(?:[ -]*|[^#\"'\n]*[:=])[\u00a0\u2000-\u200b\u202f\u3000]": (
        "a no-break or other odd space stands here; type a plain space"
    ),
}


class TextError(ValueError):
    def __init__(self, before: str, problem: str) -> None:
        super().__init__(problem)
        self.line = before.count("\n") + 1


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if declared := re.match(_XML_ENCODING, data):
        return declared[1].decode()
    return _UNMARKED.get(tuple(byte == 0 for byte in data[:4]), "utf-8")


def decode_text(data: bytes) -> str:
    """A legacy code page is refused: a guess at which one would change names and secrets."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = "it may be in a code page such as Windows-1252" if encoding == "utf-8" else "it is damaged"
        raise TextError(
            data[: error.start].decode(encoding, "replace"),
            f"the text is not valid {encoding.upper()} ({cause}); save the file as UTF-8",
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_pasted(text: str) -> None:
    """Refuse by name the characters that come with text pasted from a web page. A parser's own message
    about them would mislead."""
    for pattern, problem in _PASTED.items():
        if match := re.search(pattern, text):
            raise TextError(text[: match.end()], problem)
