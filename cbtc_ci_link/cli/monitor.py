"""`monitor`: the live page and the metrics."""

import asyncio
import os
from argparse import Namespace
from importlib.util import find_spec

from cbtc_ci_link.cli.errors import Failure
from cbtc_ci_link.cli.status import find_run_dir
from cbtc_ci_link.text import printable


def require_extra() -> None:
    if not (find_spec("aiohttp") and find_spec("prometheus_client")):
        raise Failure("the monitor needs the extra `monitor`: in the source folder, run pip install '.[monitor]'")


def main(arguments: Namespace) -> int:
    require_extra()
    from cbtc_ci_link.monitor.server import application, serve
    from cbtc_ci_link.monitor.source import Source

    host, port = arguments.listen
    run_dir = find_run_dir(arguments.run_dir)
    app = application(Source(run_dir, arguments.system), [host, *arguments.allow_host])

    def ready(port: int) -> None:
        print(printable(f"Watching {run_dir} at http://{f'[{host}]' if ':' in host else host}:{port}/"), flush=True)

    try:
        asyncio.run(serve(app, host, port, ready))
    except OSError as error:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Failure(f"cannot listen on {host}:{port}: {why}; choose another with --listen") from None
    return 0
