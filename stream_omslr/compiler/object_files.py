"""The symbols that an object file takes from elsewhere. LLVM's linker ends the process if it cannot find one.

They cannot be read from the source, since the back end adds calls of its own, such as `exp` and `memset`.
"""

import struct
from collections.abc import Iterator

_NOT_LOOKED_UP = ("_GLOBAL_OFFSET_TABLE_", "_fltused")  # The linker makes the first, and nothing refers to the second.
_ELF_SYMBOLS = 2  # SHT_SYMTAB
_MACH_SYMBOLS = 2  # LC_SYMTAB
_MACH_UNDEFINED = 1  # N_UNDF | N_EXT
_COFF_EXTERNAL = 2  # IMAGE_SYM_CLASS_EXTERNAL


def undefined_symbols(code: bytes) -> list[str]:
    """For 64-bit, little-endian code of Linux, macOS and Windows."""
    if code.startswith(b"\x7fELF\x02\x01"):
        names = _in_elf(code)
    elif code.startswith(b"\xcf\xfa\xed\xfe"):
        names = _in_mach_o(code)
    elif code.startswith((b"\x64\x86", b"\x64\xaa")):
        names = _in_coff(code)
    else:
        raise LookupError("this system's object files are of a kind that we cannot read")
    return sorted(name for name in names if name and name not in _NOT_LOOKED_UP)


def _text_at(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()


def _in_elf(code: bytes) -> Iterator[str]:
    first, header_size, count = struct.unpack_from("<40xQ10xHH", code)
    sections = [struct.unpack_from("<4xI16xQQI", code, first + each * header_size) for each in range(count)]
    for kind, start, size, names_section in sections:
        if kind == _ELF_SYMBOLS:
            _, names, _, _ = sections[names_section]
            for name, section in struct.iter_unpack("<I2xH16x", code[start : start + size]):
                if section == 0:
                    yield _text_at(code, names + name)


def _in_mach_o(code: bytes) -> Iterator[str]:
    (commands,) = struct.unpack_from("<16xI", code)
    at = 32
    for _ in range(commands):
        kind, size = struct.unpack_from("<II", code, at)
        if kind == _MACH_SYMBOLS:
            start, count, names = struct.unpack_from("<8xIII", code, at)
            for name, flags in struct.iter_unpack("<IB11x", code[start : start + 16 * count]):
                if flags == _MACH_UNDEFINED:
                    yield _text_at(code, names + name).removeprefix("_")
        at += size


def _in_coff(code: bytes) -> Iterator[str]:
    at, count = struct.unpack_from("<8xII", code)
    long_names = at + 18 * count
    while at < long_names:
        name, section, storage, extra_records = struct.unpack_from("<8s4xh2xBB", code, at)
        if section == 0 and storage == _COFF_EXTERNAL:
            is_long = name.startswith(bytes(4))
            offset = int.from_bytes(name[4:], "little")
            yield _text_at(code, long_names + offset) if is_long else name.rstrip(b"\0").decode()
        at += 18 * (1 + extra_records)
