"""Read a TOML file, in whatever encoding an editor saved it."""

import tomllib
from typing import Any

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.files.text import open_source, text_chunks


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        with open_source(path) as source:
            return tomllib.loads("".join(text_chunks(source)))
    except InputError as error:
        raise InputError(f"{path}: {str(error).replace('CSV', 'TOML')}.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs straight quotes, as in "ipm", '
            "and numbers a decimal point, as in 0.5."
        ) from None
