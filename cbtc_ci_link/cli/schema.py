"""`schema`: the station file's JSON Schema."""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from cbtc_ci_link.cli.common import add_output_flag
from cbtc_ci_link.cli.output import deliver
from cbtc_ci_link.service.config.station import StationFile


def add_arguments(parser: ArgumentParser) -> None:
    add_output_flag(parser)


def main(arguments: Namespace) -> int:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **StationFile.model_json_schema()}
    deliver(json.dumps(_tidied(schema), indent=1, ensure_ascii=False) + "\n", arguments.output)
    return 0


def _tidied(schema: Any) -> Any:
    """The schema without pydantic's made-up titles, and the defaults that only stand for "not given"."""
    if isinstance(schema, list):
        return [_tidied(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    kept = {}
    for key, value in schema.items():
        is_empty_default = key == "default" and value in (None, 0)
        if key != "title" and not is_empty_default:
            kept[key] = _tidied(value)
    return kept
