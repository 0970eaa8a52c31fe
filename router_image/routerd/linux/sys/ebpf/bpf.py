"""As much of bpf(2) and of ELF as the datapath needs. libbpf would be a dependency for these few calls."""

import ctypes
import errno
import mmap
import os
import struct
from collections.abc import Mapping
from contextlib import suppress

from routerd.linux.sys import libc

HASH, ARRAY, LRU_HASH, _RING = 1, 2, 9, 27  # map types
_MAPPABLE = 1 << 10
_TC_CLASSIFIER = 3

_MAP_CREATE, _MAP_UPDATE, _MAP_DELETE, _PROG_LOAD = 0, 2, 3, 5
_SYSCALLS = {"x86_64": 321, "aarch64": 280, "riscv64": 280, "loongarch64": 280, "ppc64le": 361}
_LOG_SIZE = 1 << 20
_PSEUDO_MAP_FD = 1
_RECORD_BUSY, _RECORD_DISCARDED = 1 << 31, 1 << 30

_SECTION = struct.Struct("<IIQQQQIIQQ")  # name, type, flags, address, offset, size, link, info, ...
_SYMBOL_SIZE = 24
_RELOCATION = struct.Struct("<QII")  # offset, type, symbol


def _bpf(command: int, attributes: bytes) -> int:
    number = _SYSCALLS.get(os.uname().machine)
    if number is None:
        raise OSError(errno.ENOSYS, f"no bpf system call is known for {os.uname().machine}")
    buffer = ctypes.create_string_buffer(attributes, len(attributes))
    return libc.syscall(number, command, buffer, len(buffer))


def _pointer(data: bytes) -> int:
    """Valid while the caller holds `data`."""
    return ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p).value or 0


class Map:
    def __init__(self, kind: int, key_size: int, value_size: int, entries: int, flags: int = 0) -> None:
        self.fd = _bpf(_MAP_CREATE, struct.pack("=5I", kind, key_size, value_size, entries, flags))
        self._value_size = value_size

    def set(self, key: bytes, value: bytes) -> None:
        value = value.ljust(self._value_size, b"\0")
        _bpf(_MAP_UPDATE, struct.pack("=I4xQQQ", self.fd, _pointer(key), _pointer(value), 0))

    def discard(self, key: bytes) -> None:
        with suppress(FileNotFoundError):
            _bpf(_MAP_DELETE, struct.pack("=I4xQ", self.fd, _pointer(key)))

    def close(self) -> None:
        os.close(self.fd)


class Word(Map):
    """One 64-bit number, which a process can map into its memory. With `fd`, another process made it."""

    def __init__(self, fd: int | None = None) -> None:
        if fd is None:
            super().__init__(ARRAY, 4, 8, 1, _MAPPABLE)
        else:
            self.fd, self._value_size = os.dup(fd), 8


class Ring(Map):
    """The kernel's Documentation/bpf/ringbuf.rst. Its data is mapped twice in a row, so no record wraps."""

    def __init__(self, size: int) -> None:
        super().__init__(_RING, 0, 0, size)
        self._size = size
        self._ours = mmap.mmap(self.fd, mmap.PAGESIZE)
        self._theirs = mmap.mmap(self.fd, mmap.PAGESIZE + 2 * size, prot=mmap.PROT_READ, offset=mmap.PAGESIZE)
        # Whole words: `struct` would write a position byte by byte, under the kernel's eyes.
        self._read = memoryview(self._ours).cast("Q")
        self._written = memoryview(self._theirs).cast("Q")

    def take(self) -> list[bytes]:
        records = []
        position, end = self._read[0], self._written[0]
        while position < end:
            start = mmap.PAGESIZE + position % self._size + 8
            head = self._written[start // 8 - 1]
            if head & _RECORD_BUSY:
                break
            length = head & (_RECORD_DISCARDED - 1)
            if not head & _RECORD_DISCARDED:
                records.append(self._theirs[start : start + length])
            position += (length + 15) & ~7
        self._read[0] = position
        return records

    def close(self) -> None:
        self._read.release()
        self._written.release()
        self._ours.close()
        self._theirs.close()
        super().close()


def _text(strings: bytes, offset: int) -> str:
    return strings[offset : strings.index(0, offset)].decode()


def _sections(elf: bytes) -> dict[str, bytes]:
    (table,), (count, names) = struct.unpack_from("<Q", elf, 40), struct.unpack_from("<HH", elf, 60)
    headers = [_SECTION.unpack_from(elf, table + number * _SECTION.size) for number in range(count)]
    bodies = [elf[header[4] : header[4] + header[5]] for header in headers]
    return {_text(bodies[names], header[0]): body for header, body in zip(headers, bodies, strict=True)}


def load_classifier(elf: bytes, name: str, externs: Mapping[str, Map | int]) -> int:
    """Load the section `name`. The address of each `extern` becomes the map or the number of that name."""
    sections = _sections(elf)
    code = bytearray(sections[name])
    for offset, _, symbol in _RELOCATION.iter_unpack(sections[f".rel{name}"]):
        (symbol_name,) = struct.unpack_from("<I", sections[".symtab"], symbol * _SYMBOL_SIZE)
        value = externs[_text(sections[".strtab"], symbol_name)]
        if isinstance(value, Map):
            code[offset + 1] |= _PSEUDO_MAP_FD << 4
            value = value.fd
        struct.pack_into("<I", code, offset + 4, value & 0xFFFFFFFF)
        struct.pack_into("<I", code, offset + 12, value >> 32)
    instructions, licence = bytes(code), b"Apache-2.0"
    program = struct.pack("=IIQQ", _TC_CLASSIFIER, len(code) // 8, _pointer(instructions), _pointer(licence))
    try:
        return _bpf(_PROG_LOAD, program + struct.pack("=IIQ8x16s", 0, 0, 0, name.encode()))
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EINVAL):
            raise
    log = ctypes.create_string_buffer(_LOG_SIZE)
    try:
        return _bpf(_PROG_LOAD, program + struct.pack("=IIQ", 1, _LOG_SIZE, ctypes.addressof(log)))
    except OSError as error:
        verdict = " ".join(log.value.decode(errors="replace").splitlines()[-3:-1])
        raise OSError(errno.EINVAL, f"{name} was refused: {verdict or error.strerror}") from None
