"""Reads the frames of a pcap or pcapng file, gzipped or not.

scapy's public reading methods hide a damaged record, so this calls private ones, and pyproject.toml bounds
scapy's version.
"""

import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from scapy.error import Scapy_Exception, log_runtime
from scapy.utils import RawPcapNgReader, RawPcapReader

from routebench.errors import InputError

_LARGEST_RECORD = 1 << 24


class Frame(NamedTuple):
    number: int  # from 1, as in Wireshark
    time: float
    link_type: int
    data: bytes
    snapped: bool  # the capture kept less than the wire carried


class _CountingFile:
    """Counts the bytes read. scapy raises EOFError for a damaged file as for a whole one; only in a whole
    one has it read nothing since the last record."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.consumed = 0
        self.fell_short = False

    def read(self, size: int) -> bytes:
        try:
            if size > _LARGEST_RECORD:
                raise EOFError
            data = self._file.read(size)
        except (EOFError, OSError, zlib.error):
            self.consumed += 1  # a broken stream is never a clean end
            raise EOFError from None
        self.consumed += len(data)
        self.fell_short |= len(data) < size
        return data


def _reset_interfaces_at_each_section(reader: Any) -> None:
    """scapy keeps the first section's interfaces, and so misreads files that were joined end to end."""
    read_section_header = reader._read_block_shb

    def start_section() -> None:
        reader.interfaces.clear()
        read_section_header()

    reader._read_block_shb = start_section


def read_frames(path: Path | str) -> Iterator[Frame]:
    """Raises `InputError`, after the last good frame, if the file is damaged."""
    level = log_runtime.level
    log_runtime.setLevel(logging.ERROR)  # its warnings would repeat ours
    try:
        with open(path, "rb") as file:
            yield from _read_open(path, file)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    finally:
        log_runtime.setLevel(level)


def _read_open(path: Path | str, file: BinaryIO) -> Iterator[Frame]:
    try:
        reader: Any = RawPcapReader(file)  # type: ignore[arg-type]
    except (Scapy_Exception, EOFError, zlib.error, MemoryError):
        raise InputError(
            f"{path}: not a pcap or pcapng capture, or cut short inside its header; "
            "make one with `routebench run --pcap` or `tcpdump -w`"
        ) from None
    counter = reader.f = _CountingFile(reader.f)
    is_pcapng = isinstance(reader, RawPcapNgReader)
    if is_pcapng:
        _reset_interfaces_at_each_section(reader)
    read_record = reader._read_block if is_pcapng else reader._read_packet
    number = 0
    while True:
        record_start = counter.consumed
        try:
            record = read_record()
        except (EOFError, Scapy_Exception):
            if counter.consumed == record_start:
                return
            break
        if counter.fell_short:
            break
        if record is None:  # a block that holds no packet
            continue
        data, about = record
        number += 1
        if is_pcapng:
            ticks = ((about.tshigh or 0) << 32) + (about.tslow or 0)  # a simple packet block has no time
            time, link_type = ticks / about.tsresol, about.linktype
        else:
            time = about.sec + about.usec / (1e9 if reader.nano else 1e6)
            link_type = reader.linktype & 0xFFFF  # the upper bits describe the checksum
        yield Frame(number, time, link_type, data, len(data) < about.wirelen)
    where = f"after frame {number}" if number else "before its first frame"
    raise InputError(f"{path}: the capture is cut short or damaged {where}; copy or capture it again")
