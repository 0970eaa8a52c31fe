"""Reads the configuration file from the disk. routerd/configfile.py parses it."""

from routerd.configfile import parse_config
from routerd.core.config import RouterConfig
from routerd.core.errors import StartError
from routerd.core.text import TextError, check_pasted, decode_text

_SIZE_LIMIT = 1 << 25


def load_config(path: str) -> RouterConfig:
    try:
        with open(path, "rb") as file:
            data = file.read(_SIZE_LIMIT + 1)
    except OSError as error:
        raise StartError(f"{path}: {error.strerror}; give --config a TOML or JSON file") from None
    if len(data) > _SIZE_LIMIT:
        raise StartError(f"{path}: larger than {_SIZE_LIMIT >> 20} MiB; give --config a TOML or JSON file")
    try:
        text = decode_text(data)
        check_pasted(text)
    except TextError as error:
        raise StartError(f"{path}:{error.line}: {error}") from None
    return parse_config(text, path)
