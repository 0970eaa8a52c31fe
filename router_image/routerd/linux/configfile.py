"""Reads the configuration file from the disk. routerd/configfile.py parses it."""

from routerd.configfile import parse_config
import json
import tomllib
from collections import Counter
from typing import Any

from routerd import sections
from routerd.core.address import address_size, format_address
from routerd.core.config import External, InterfaceConfig, RouterConfig
from routerd.core.settings import SettingError, read
from routerd.core.text import TextError, check_pasted, decode_text
from routerd.core.errors import StartError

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


