"""`schema`: the station file's JSON Schema."""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from cbtc_ci_link.service.config.station import StationFile


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def main(_: Namespace) -> int:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **StationFile.model_json_schema()}
    print(json.dumps(_tidied(schema), indent=1, ensure_ascii=False))
    return 0


def _tidied(schema: Any) -> Any:
    """Without pydantic's made-up titles, and the defaults that only stand for "not given"."""
    if isinstance(schema, list):
        return [_tidied(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    return {k: _tidied(v) for k, v in schema.items() if k != "title" and not (k == "default" and v in (None, 0))}
