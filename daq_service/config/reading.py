"""Loading a configuration file, and saying what is wrong with it."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from daq_service.config.mqtt import FILE_KEYS
from daq_service.config.problems import SECRET, problems_in
from daq_service.config.schema import Config
from daq_service.errors import InputError

MAX_BYTES = 8 * 2**20


def load_config(path: Path | None = None) -> Config:
    """Read a TOML file; with no path, the reference rig. Raises `InputError`."""
    if path is None:
        return Config()
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `tes-daq init` writes a configuration") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES // 2**20} MB, so not a configuration")
    text = re.sub(r"\r\n?", "\n", _decode(raw, path))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: brackets are nested too deeply") from None
    if not text.strip():
        raise InputError(f"{path} is empty; `tes-daq init` writes a configuration")
    _read_curve_files(document, Path(path))
    return _with_files_beside(validated(document, str(path)), Path(path))


def _with_files_beside(config: Config, path: Path) -> Config:
    """A file's name counts from the configuration's folder, wherever the program is started."""
    names = config.mqtt.model_dump(include=set(FILE_KEYS), exclude_none=True)
    paths = {key: str(path.absolute().parent / os.path.expanduser(name)) for key, name in names.items()}  # noqa: PTH111
    return config.model_copy(update={"mqtt": config.mqtt.model_copy(update=paths)}) if paths else config


def _read_curve_files(document: dict[str, Any], path: Path) -> None:
    """Put each table in place of its file's name, so that nothing made from this depends on that file."""
    modules, curves = document.get("modules"), {}
    for k, module in enumerate(modules if isinstance(modules, list) else ()):
        if isinstance(module, dict) and isinstance(name := module.get("curve"), str):
            # The table reader needs NumPy, which a process without a curve file does not load.
            from daq_service.config.curve_file import read_curve

            try:
                if name not in curves:
                    curves[name] = read_curve(path.parent / name)
            except InputError as error:
                raise InputError(f"{path}: modules[{k + 1}].curve: {error}") from None
            module["curve"] = curves[name]


def validated(document: Mapping[str, Any], origin: str) -> Config:
    """Check plain data against the schema. `origin` starts the message of the `InputError`."""
    version = document.get("version", 1)
    if isinstance(version, int) and version > 1:
        raise InputError(f"{origin}: version = {version!r}, but this tes-daq reads version 1; upgrade it")
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{origin}: " + "\n  ".join(problems_in(error))) from None


def revised(config: Config, origin: str, **tables: Mapping[str, Any]) -> Config:
    """A copy with some keys replaced and checked again: `revised(c, "--preset", filter={"preset": p})`."""
    document = config.model_dump()
    return validated(document | {name: document[name] | dict(keys) for name, keys in tables.items()}, origin)


def _decode(raw: bytes, path: Path) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig" and _only_comments_are_not_ascii(raw):
            return raw.decode("ascii", errors="ignore")
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from None


def _only_comments_are_not_ascii(raw: bytes) -> bool:
    """If so, it does not matter which Windows code page the file was saved in."""
    code = rb"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#"'])*"""
    parts = (re.fullmatch(b"(" + code + b")#.*", line) for line in raw.splitlines() if not line.isascii())
    return all(part is not None and part[1].isascii() for part in parts)


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    if SECRET.search(line):
        return ""
    if "overwrite" in message or "twice" in message:
        return f"\n  {line[:120]} (it is given twice in its table)"
    hints = {
        r"[\u00a0\u200b\u202f]": "it has a no-break or zero-width space; type the line again",
        r"^```": "delete this line",
        r"[“”‘’]": "use straight quotes",
        r"^\[modules\.network\.\w+\]": "write each node, edge or stream under [[...]], in double brackets",
        r"\{[^}]*$": "a { } table must end on the line that it begins on",
        r"\{[^=]*:": "write key = value, not key: value",
        r"=\s*(True|False)\b": "write true or false in small letters",
        r"=\s*[A-Za-z]\w*\s*(#|$)": "put a word in quotes",
        r"=\s*-?\d+,\d+": "write numbers with a decimal point",
        r'"[^"]*\\': "put a Windows path in single quotes",
        r"=\s*-?[\d.]+\s*[A-Za-z°%]": "write the number alone, in the unit that ends the key's name",
    }
    hint = next((f" ({hint})" for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f"\n  {line[:120]}{hint}"
