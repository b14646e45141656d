"""The encoding of a table: as it is stated, or as its letters suggest."""

import codecs
import re
from pathlib import Path

from dynsim.base.errors import InputError, warn
from dynsim.base.files.text import decode, tidied

_CODE_PAGES = ["gb18030", "big5", *(f"cp{number}" for number in (874, 932, 949, *range(1250, 1258)))]
# Western text has few accented letters in a row, no signs within its words, and none of these five bytes.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\x83\xa3\xa5\xaf\xb3\xb9\xbc-\xbf][a-z]{2}|[a-z][\xb3\xb9\xbf][a-z]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_BYTES_TO_JUDGE = 200_000


def table_text(raw: bytes, path: Path, encoding: str | None) -> str:
    if encoding is None:
        encoding = _detected(raw[:_BYTES_TO_JUDGE])
        if encoding is None:
            return decode(raw)
        warn(
            f"{path}: the text is read as {encoding}. If its names look wrong, "
            'give a key such as encoding = "cp1250".'
        )
        return tidied(raw.decode(encoding, "replace"))
    try:
        return tidied(raw.decode(encoding).removeprefix("\ufeff"))
    except LookupError:
        raise InputError(
            f'{path}: there is no encoding {encoding!r}. Give one such as "cp1250" or "shift_jis".'
        ) from None
    except ValueError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: the text is not in the encoding {encoding!r}.") from None


def _detected(raw: bytes) -> str | None:
    """None for Unicode and cp1252."""
    if raw.isascii() or raw.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")) or b"\0" in raw[:400]:
        return None
    cells = dict.fromkeys(re.split(rb"[\r\n\t;,]", raw)[:-1])
    words = [cell for cell in cells if _STRAY_BYTE.search(cell.decode("utf-8", "surrogateescape"))]
    if not any(map(_NOT_WESTERN.search, words)):
        return None
    import chardet

    found = chardet.detect(b" ".join(words), include_encodings=_CODE_PAGES)["encoding"]
    return codecs.lookup(found).name if found and codecs.lookup(found).name != "cp1252" else None
