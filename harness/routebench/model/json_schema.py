"""A JSON Schema of scenario and topology files, for editors.

It is made from schema.py and the protocols' settings, so a new key is in it at once. It accepts whatever
routebench does, and a little more: rules that span keys are left to `routebench check`.
"""

import dataclasses
import types
import typing
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from routebench.model import schema
from routebench.model.implementations import IMPLEMENTATIONS
from routerd.core.config import External
from routerd.core.settings import Between, Secret, Written, field_types
from routerd.core.units import parse_duration, parse_rate, parse_share
from routerd.sections import SECTIONS

Schema = dict[str, Any]

_SCALAR: Schema = {"type": ["string", "number", "boolean"]}
_SWITCH: Schema = {"anyOf": [{"type": "boolean"}, {"type": "string", "pattern": "^[A-Za-z]{2,5}$"}]}
_UNITS: dict[object, tuple[str, str]] = {  # what each is, and an example
    parse_duration: ("A time", "10s"),
    parse_rate: ("A rate", "10Mbit"),
    parse_share: ("A share", "5%"),
}


def _quantity(parse: object) -> Schema:
    if parse not in _UNITS:
        return _SCALAR
    what, example = _UNITS[parse]
    with_unit = {"type": "string", "pattern": r"[0-9.]\s*[^0-9.\s]|^0$"}
    return {"description": f"{what} with its unit, like {example}", "anyOf": [with_unit, {"const": 0}]}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _object(properties: dict[str, Schema], required: Sequence[str] = ()) -> Schema:
    """A key with no value counts as absent."""
    optional = {key: {"anyOf": [value, {"type": "null"}]} for key, value in properties.items()}
    found = {"type": ["object", "null"], "properties": optional, "additionalProperties": False}
    return found | ({"required": list(required)} if required else {})


class _Builder:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        sections = {name: self.setting(import_module(module).Settings) for name, module in SECTIONS.items()}
        self.definitions["Settings"] = _object(sections)
        by_router = {"additionalProperties": _reference("Settings")}
        self.definitions["LinkSettings"] = {**self.definitions["Settings"], **by_router}

    def setting(self, hint: Any) -> Schema:
        """A type that routerd/core/settings.py reads."""
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin is Annotated:
            if written := next((mark for mark in arguments if isinstance(mark, Written)), None):
                return _quantity(written.parse)
            found = self.setting(arguments[0])
            for mark in (mark for mark in arguments if isinstance(mark, Between)):
                found = found | {"minimum": mark.low, "maximum": mark.high}
            return found
        if origin in (typing.Union, types.UnionType):
            return self.setting(arguments[0])
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is tuple:
            return {"type": "array", "items": self.setting(arguments[0])}
        if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint is not Secret:
            return _object({key: self.setting(each) for key, each in field_types(hint).items()})
        return {bool: _SWITCH, int: {"type": "integer"}, float: {"type": "number"}}.get(hint, _SCALAR)

    def section(self, section: type[schema.Section]) -> Schema:
        if section.__name__ not in self.definitions:
            fields = dict(zip(schema.keys_of(section), section.model_fields.values(), strict=True))
            properties = {key: self.key(field.rebuild_annotation()) for key, field in fields.items()}
            if issubclass(section, schema.LinkDefaults):
                properties["settings"] = _reference("LinkSettings")
            required = [key for key, field in fields.items() if field.is_required()]
            if section is schema.ScenarioSpec:  # a sweep or --set may supply any key
                properties["topology"], required = {"anyOf": [{"type": "string"}, _reference("Topology")]}, []
            if section is schema.TopologySpec:
                properties["routers"] = {
                    "anyOf": [properties["routers"], {"type": "array", "items": _SCALAR}]
                }
            if section is schema.GeneratorSpec:
                properties["link_defaults"] = self.section(schema.LinkDefaults)
                properties["router_defaults"] = self.section(schema.RouterDefaults)
            self.definitions[section.__name__] = _object(properties, required)
        return _reference(section.__name__)

    def key(self, hint: Any) -> Schema:
        """A type in schema.py."""
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin is Annotated:
            readers = [mark.func for mark in arguments[1:] if isinstance(mark, BeforeValidator)]
            return self._read_by(readers[-1], arguments[0]) if readers else self.key(arguments[0])
        if origin in (typing.Union, types.UnionType):
            return self.key(arguments[0])
        if origin is list:
            return {"type": "array", "items": self.key(arguments[0])}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.key(arguments[1])}
        return self.section(hint) if isinstance(hint, type) and issubclass(hint, schema.Section) else {}

    def _read_by(self, reader: Any, result: Any) -> Schema:
        """One that is not known here accepts anything."""
        accepted = schema.ACCEPTS.get(reader)
        if isinstance(accepted, range):
            whole = {"type": "integer", "minimum": accepted[0], "maximum": accepted[-1]}
            return {"anyOf": [whole, {"type": "string", "pattern": "^[-+.0-9eE]+$"}]}
        if isinstance(accepted, Collection):
            return {"enum": list(accepted)}
        if accepted:
            return _quantity(accepted)
        match reader.__name__:
            case "_by_end":
                one = self.key(typing.get_args(result)[1])
                return {"anyOf": [one, self.key(result)]}
            case "_one_or_more":
                return {"anyOf": [self.key(result), self.key(result)["items"]]}
            case "_words":
                with_commas = {"type": "string", "pattern": ","}
                return {"anyOf": [self.key(result), self.key(result)["items"], with_commas]}
            case "_externals":
                listed = {"type": "array", "items": {"anyOf": [{"type": "string"}, self.setting(External)]}}
                return {"anyOf": [{"type": "integer", "minimum": 0}, listed]}
        plain: dict[str, Schema] = {
            "_ends": {"type": "array", "items": _SCALAR, "minItems": 2},
            "_rate_limit": {"anyOf": [_quantity(parse_rate), {"enum": ["none", "unlimited"]}]},
            "_impl": {"type": "string", "examples": list(IMPLEMENTATIONS)},
            "_settings": _reference("Settings"),
            "_switch": _SWITCH,
            "_text": _SCALAR,
            "parse_name": _SCALAR,
        }
        return plain.get(reader.__name__, {})


def _either(keys: Sequence[str], then: Schema, otherwise: Schema) -> Schema:
    """Not anyOf, with which an editor could not tell which of the two a fault is in."""
    return {"if": {"anyOf": [{"required": [key]} for key in keys]}, "then": then, "else": otherwise}


def json_schema() -> Schema:
    builder = _Builder()
    generated, listed = builder.section(schema.GeneratorSpec), builder.section(schema.TopologySpec)
    builder.definitions["Topology"] = {"type": "object", **_either(["generate"], generated, listed)}
    of_topologies = {*schema.keys_of(schema.TopologySpec), *schema.keys_of(schema.GeneratorSpec)}
    telling = [key for key in schema.keys_of(schema.ScenarioSpec) if key not in of_topologies]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A routebench scenario or topology",
        "type": "object",
        **_either(telling, builder.section(schema.ScenarioSpec), _reference("Topology")),
        "definitions": builder.definitions,
    }
