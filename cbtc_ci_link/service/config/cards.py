"""`station.interfaces`: the card of each network."""

import re
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from cbtc_ci_link.kernel.link.settings import Network
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config import ANY_CARD
from cbtc_ci_link.service.config.validation import Keys, Remark, described, refuse
from cbtc_ci_link.text.formats import choices
from cbtc_ci_link.text.language import tr

_NAME = re.compile(r"[!-.0-9;-~]{1,15}")
Cards = dict[SystemId, dict[Network, str]]


def _of_a_system(given: object, keys: Keys, errors: list[Remark]) -> dict[Network, str]:
    if given == ANY_CARD:
        return dict.fromkeys(Network, ANY_CARD)
    if not isinstance(given, dict):
        text = tr("expected cards such as {{A: eth1, B: eth2}}, or any, not {given}", given=described(given))
        errors.append((keys, text))
        return {}
    for network, name in given.items():
        if network not in list(Network):
            errors.append(((*keys, network), tr("unknown network: {advice}", advice=choices(network, Network))))
        elif not isinstance(name, str) or not _NAME.fullmatch(name):
            text = tr("expected a card's name as `ip link` has it, or any, not {given}", given=described(name))
            errors.append(((*keys, network), text))
    return {network: given[network] for network in Network if network in given}


def _cards(given: object) -> Cards:
    errors: list[Remark] = []
    if isinstance(given, dict) and given and given.keys() <= set(SystemId):
        cards = {SystemId(system): _of_a_system(each, (system,), errors) for system, each in given.items()}
    else:
        cards = dict.fromkeys(SystemId, _of_a_system(given, (), errors))
    refuse(errors)
    return cards


_NETWORKS = {"type": "object", "properties": {n: {"type": "string"} for n in Network}, "additionalProperties": False}
_ONE = {"anyOf": [{"const": ANY_CARD}, _NETWORKS]}
_EACH = {"type": "object", "properties": dict.fromkeys(SystemId, _ONE), "additionalProperties": False}
Interfaces = Annotated[
    Cards, PlainValidator(_cards), PlainSerializer(lambda cards: cards), WithJsonSchema({"anyOf": [_ONE, _EACH]})
]
