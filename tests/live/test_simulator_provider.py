"""The provider `simulator` behind two real daemons."""

import json

from cbtc_ci_link.service.config.document import read_document
from tests.support.processes import eventually, free_ports
from tests.support.shared import ROOT


def test_the_model_runs_live_behind_daemons_that_start_one_after_the_other(start):
    texts = [json.dumps(read_document(ROOT / f"config/a2-{end}.yaml").data) for end in ("cbi", "cbtc")]
    for old, new in zip(range(24001, 24035), free_ports(34), strict=True):
        texts = [text.replace(f':{old}"', f':{new} "') for text in texts]
    provider = {"provider": {"kind": "simulator", "path": "link-lost"}}
    first, second = (json.loads(text.replace(' "', '"')) | provider for text in texts)
    cbi = start(first)
    cbi.logs("provider_up")
    cbtc = start(second)
    assert cbi.logs("device_changed", direction="received", device="LS1", new={"aspect": "yellow"})
    eventually(
        lambda: (link := cbtc.link())["receive"]["yard_links"]["S4"]["zcj"] == "dropped" and link["state"] == "up"
    )
