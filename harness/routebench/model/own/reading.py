"""A router's keys `config`, `setup` and `host` -> its node."""

import os
import posixpath
import re
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from typing import Any

from routebench.model.document import Items, Table, Where, as_text
from routebench.model.own import bird, frr
from routebench.model.own.commands import NetworkCommands
from routebench.model.own.mounts import Mount, Mounts, folder_of
from routebench.model.own.node import Line, OwnNode
from routebench.model.own.shell import Command, commands_in

_SHELLS = ("sh", "bash", "ash", "dash", "source", ".")
_WITHOUT_EFFECT = ("sleep", "true", ":", "set", "wait", "exit", "tail")
_STARTS_A_ROUTER = re.compile(
    r"(systemctl (re)?start|service) (frr|bird)\b.*|(frr|frrinit\.sh|bird) (re)?start|docker-start|bird( .*)?"
)
_STARTS_ANOTHER = re.compile(
    r"(?:systemctl (?:re)?start |service )?(quagga|zebra|gobgpd|exabgp|openbgpd|holod|babeld|keepalived)\b"
)
# Other words are not quoted, since the file may be no script at all.
_WELL_KNOWN = """apk apt apt-get bridge cat chmod chown cp curl dhclient dnsmasq echo ethtool ifup iperf
    iperf3 iptables ip6tables mkdir mv nft nginx ping python python3 rm sed service systemctl tc tcpdump
    touch udhcpc ip ifconfig route sysctl vtysh"""
_DEEPEST_SCRIPT = 8


class _Setup:
    """Follows a node's commands as far as that takes no shell."""

    def __init__(self, node: OwnNode, mounts: Mounts) -> None:
        self._node = node
        self._mounts = mounts
        self._network = NetworkCommands(node)
        self.typed: list[Line] = []  # into vtysh
        self.bird_file: Mount | None = None  # one that `bird -c` names

    def read(self, text: str, where: Where, numbered: bool = False, depth: int = 0) -> None:
        if depth > _DEEPEST_SCRIPT:
            raise where.error(f"scripts call each other more than {_DEEPEST_SCRIPT} deep; flatten them")
        for command in commands_in(text, where, numbered):
            self._take(command, depth)

    def _take(self, command: Command, depth: int) -> None:
        where, words, certain = command
        path, *arguments = words[1:] if words[0] in ("sudo", "exec") and words[1:] else words
        program = posixpath.basename(path)
        text = " ".join([program, *arguments])
        self._network.refuse_features(where, program, arguments)
        if other := _STARTS_ANOTHER.match(text):
            raise where.error(
                f"{self._node.name} runs {other[1]}, and only FRR and BIRD run as written; "
                "run the lab's shape alone, without its configurations"
            )
        if program == "bird" and certain and (named := dict(pairwise(arguments)).get("-c")):
            self.bird_file = self._mounts.find(named)
            if not self.bird_file:
                raise where.error(
                    "this starts BIRD with a file that the lab does not give to the node; add it"
                )
        prints = program in ("echo", "printf") and not {">", ">>"} & set(arguments)
        if program in _WITHOUT_EFFECT or prints or _STARTS_A_ROUTER.fullmatch(text):
            return
        shown = f"`{program}`" if program in _WELL_KNOWN.split() else "a command"
        if program in _SHELLS and arguments[:1] in (["-c"], ["-ec"], ["-lc"]) and arguments[1:] and certain:
            self.read(arguments[1], where, depth=depth + 1)  # a variable spoils only the command that has it
        elif not certain or any(sign in text for sign in "$`"):
            self._node.leave_out(where, f"{shown} that depends on a shell's variable, condition or pipe")
        elif program in self._network:
            self._network.take(where, program, arguments)
        elif written := re.fullmatch(r"echo (\S+) > /proc/sys/(\S+)", text):
            self._network.set_sysctl(where, written[2], written[1])
        elif program == "vtysh" and (set(arguments[::2]) == {"-c"} or arguments == ["-b"]):
            self._take_vtysh(where, [line for each in arguments[1::2] for line in each.split("\n")])
        elif program in _SHELLS and not arguments:
            return
        elif script := self._mounts.find(arguments[0] if program in _SHELLS else path):
            self.read(self._mounts.text(script), Where(str(script.path)), numbered=True, depth=depth + 1)
        else:
            self._node.leave_out(where, f"{shown}, since none of a lab's programs is run")

    def _take_vtysh(self, where: Where, lines: list[str]) -> None:
        configuring = False
        for line in filter(None, map(str.strip, lines)):
            if re.fullmatch(r"conf\w*( t\w*)?|end", line):
                configuring = line != "end"
            elif configuring:
                self.typed.append(Line(where, line))
            elif not re.match(r"(sh|wr|en|exit|copy)", line):
                self._node.leave_out(where, "a line for vtysh that does not follow `configure terminal`")


def _place_of_file(path: Path, where: Where) -> str:
    """Its name tells whose it is; failing that, BIRD's braces do."""
    if "bird" in path.name or "frr" in path.name:
        is_bird = "bird" in path.name
    else:
        text = Mounts([], []).text(Mount("the router", path, where))
        is_bird = re.search(r"^\s*(protocol\s[^\n]*\s*\{|include\s*\")", text, re.MULTILINE) is not None
    return bird.FILES[0] if is_bird else f"{frr.FOLDER}/frr.conf"


def _mounts(config: Any, where: Where) -> list[Mount]:
    if isinstance(config, Table):
        written = [(key, as_text(value), config.places[key]) for key, value in config.items()]
    else:
        written = [] if config is None else [("", as_text(config), where)]
    mounts = []
    for inside, text, place in written:
        if "\0" in text + inside:
            raise place.error("a path holds a control character; remove it")
        path = folder_of(place) / text
        if inside.startswith("/"):
            mounts.append(Mount(posixpath.normpath(inside), path, place))
        elif not os.path.exists(path):
            raise place.error("this configuration is missing; check its path, which is relative to this file")
        elif os.path.isdir(path):
            is_bird = os.path.exists(path / "bird.conf")
            mounts.append(Mount(posixpath.dirname(bird.FILES[0]) if is_bird else frr.FOLDER, path, place))
        else:
            inside = _place_of_file(path, place)
            mounts.append(Mount(inside, path, place))
            if inside == bird.FILES[0]:  # for what it includes
                mounts.append(Mount(posixpath.dirname(inside), path.parent, place))
            elif path.name == "frr.conf" and os.path.exists(path.with_name("daemons")):
                mounts.append(Mount(f"{frr.FOLDER}/daemons", path.with_name("daemons"), place))
    return mounts


def _read_node(name: str, config: Any, where: Where, setup: Items | None) -> OwnNode:
    node = OwnNode(name)
    mounts = Mounts(_mounts(config, where), node.files)
    for mount in mounts:
        if mount.inside in (frr.FOLDER, "/etc/bird") and not os.path.isdir(mount.path):
            raise mount.where.error(f"the folder for {mount.inside} is missing; check its path")
    commands = _Setup(node, mounts)
    for text, place in zip(setup, setup.places, strict=True) if setup else ():
        commands.read(as_text(text), place)
    bird_file = commands.bird_file or bird.find_file(mounts)
    if bird_file and frr.has_files(mounts):
        raise where.error(f"{name} has files for both FRR and BIRD; keep those of one")
    if bird_file:
        bird.read_bird(node, mounts, bird_file)
    elif frr.has_files(mounts) or commands.typed:
        frr.read_frr(node, mounts, commands.typed)
    elif isinstance(config, str):
        raise where.error(
            "this folder has no frr.conf, bird.conf or file of an FRR daemon; name one that has"
        )
    for mount in mounts:
        is_read = any(Path(file).is_relative_to(mount.path) for file in node.files)
        if not is_read and not mount.inside.endswith(("/vtysh.conf", "/hostlab")):
            node.leave_out(mount.where, "files that are no configuration of FRR or BIRD")
    return node


class NodeReader:
    """Reads each node once, so that a sweep or a live lab does not see its files change."""

    def __init__(self) -> None:
        self._nodes: dict[str, OwnNode] = {}

    def read(self, name: str, config: Any, where: Where, setup: Items | None) -> OwnNode:
        key = repr((name, config, where, setup))
        if key not in self._nodes:
            self._nodes[key] = _read_node(name, config, where, setup)
        return deepcopy(self._nodes[key])

    def read_keys(self, name: str, keys: Table) -> OwnNode:
        return self.read(name, keys.get("config"), keys.places.get("config", keys.where), keys.get("setup"))
