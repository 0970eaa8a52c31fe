"""Reads a Kathará lab.conf: for its shape, or with its devices' files. Nothing in it is run."""

import os
import re
import shlex
from pathlib import Path

from routebench.model.document import Items, Table, Where, adopt
from routebench.model.formats.graph import Imported, listing
from routebench.model.formats.images import NOT_USED, refuse_other_routers

_DEVICE_LINE = re.compile(r"(\w[\w.-]*)\[(\w+)\]\s*=\s*(.*)")
_LAB_LINE = re.compile(r"(LAB_\w+|machines)\s*=\s*(.*)")
_COSMETIC = ("image", "num_terms", "shell", "mem", "cpus")

Option = tuple[str, str, Where]


def looks_like_kathara(text: str) -> bool:
    """By its first line that is no comment."""
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    return bool(first and (_DEVICE_LINE.match(first[1]) or _LAB_LINE.match(first[1])))


def _value(text: str) -> str:
    quoted = re.match(r"""(["'])(.*?)\1\s*(#.*)?$""", text)
    return quoted[2] if quoted else text.partition("#")[0].strip()


class _Lab:
    def __init__(self, text: str, source: str) -> None:
        self.heading: dict[str, str] = {}
        self.devices = Table(Where(source))
        self.options: dict[str, list[Option]] = {}
        self.domains: dict[str, dict[str, tuple[str, Where]]] = {}  # each device's interface on each
        self.warnings: list[str] = []
        self.spare: list[tuple[str, str, Where]] = []  # interfaces that lead to no other device
        seen = set()
        for number, line in enumerate(map(str.strip, text.splitlines()), 1):
            where = Where(source, number)
            if device := _DEVICE_LINE.fullmatch(line):
                name, key = device[1], device[2].lstrip("0") or "0"
                if key.isdigit() and (name, key) in seen:
                    raise where.error(f"{name}[{key}] is given twice; remove one")
                seen.add((name, key))
                self._take(name, key, _value(device[3]), where)
            elif about := _LAB_LINE.fullmatch(line):
                if about[1] in ("LAB_NAME", "LAB_DESCRIPTION") and _value(about[2]):
                    self.heading[about[1].removeprefix("LAB_").lower()] = _value(about[2])
            elif line and not line.startswith("#"):
                raise where.error('cannot read this line; write it like r1[0]=A or r1[image]="kathara/frr"')

    def _take(self, name: str, key: str, value: str, where: Where) -> None:
        if name not in self.devices:
            self.devices.put(name, None, where)
        options = self.options.setdefault(name, [])
        if not key.isdigit():
            options.append((key, value, where))
            return
        domain, _, mac = value.partition("/")
        if not domain:
            raise where.error(f"the collision domain is missing; write it like {name}[{key}]=A")
        if mac:
            options.append(("exec", f"ip link set eth{key} address {shlex.quote(mac)}", where))
        if name in self.domains.setdefault(domain, {}):
            self.warnings.append(f"{where}: left out: a second link from {name} to the domain {domain}")
            self.spare.append((name, f"eth{key}", where))
        else:
            self.domains[domain][name] = f"eth{key}", where

    def links(self, own_configs: bool) -> Items:
        links = Items(self.devices.where)
        for domain, ends in self.domains.items():
            name, (interface, where) = next(iter(ends.items()))
            if len(ends) > 1:
                interfaces = {"interfaces": {end: each for end, (each, _) in ends.items()}}
                link = {"ends": list(ends), "name": domain, **(interfaces if own_configs else {})}
                links.add(adopt(link, where), where)
            elif own_configs:
                self.spare.append((name, interface, where))
            else:
                self.warnings.append(f"{where}: left out: the domain {domain}, which has only {name} on it")
        return links

    def device(self, name: str, folder: Path) -> Table:
        """Kathará copies a device's folder over its root, and runs the startup files from /hostlab."""
        where = self.devices.places[name]
        setup = Items(where)
        for device, interface, place in self.spare:
            if device == name:
                setup.add(f"ip link add {interface} up type dummy", place)
        for key, value, place in self.options[name]:
            if key == "image":
                refuse_other_routers(name, value, place)
            if key in ("exec", "sysctl"):
                setup.add(value if key == "exec" else f"sysctl -w {shlex.quote(value)}", place)
            elif key == "ipv6" and value.lower() == "false":
                setup.add("sysctl -w net.ipv6.conf.all.disable_ipv6=1", place)
            elif key not in (*_COSMETIC, "ipv6"):
                self.warnings.append(f"{place}: left out: the option {key} of {name}")
        for script in ("shared.startup", f"{name}.startup"):
            if os.path.exists(folder / script):
                setup.add(f"sh /hostlab/{script}", where)
        files = {"/hostlab": ".", **({"/": name} if os.path.isdir(folder / name) else {})}
        device_keys: Table = adopt({"config": files, "setup": setup}, where)
        return device_keys


def read_kathara(text: str, path: Path, own_configs: bool) -> Imported:
    lab = _Lab(text, str(path))
    links = lab.links(own_configs)
    if own_configs:
        linked = {end for link in links for end in link["ends"]}
        for name in list(lab.devices):
            if name in linked:
                lab.devices[name] = lab.device(name, path.parent)
            else:
                lab.warnings.append(f"{lab.devices.places[name]}: left out: {name}, which is on no link")
                del lab.devices[name]
    elif configured := [name for name in lab.devices if os.path.exists(path.parent / f"{name}.startup")]:
        lab.warnings.insert(0, f"{path}: {NOT_USED.format(listing(configured))}")
    if not lab.devices:
        raise Where(str(path)).error("no two devices share a collision domain; join some, like r1[0]=A")
    heading = {"name": path.absolute().parent.name or "lab", **lab.heading}
    return adopt({**heading, "routers": lab.devices, "links": links}, Where(str(path))), tuple(lab.warnings)
