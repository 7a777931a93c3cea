"""The monitor's web server."""

import asyncio
import signal
from collections.abc import Callable, Collection
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.monitor.metrics import StatusCollector
from cbtc_ci_link.monitor.source import Source

_FILES = {
    "/": ("index.html", "text/html"),
    "/style.css": ("style.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("app", "diagram", "dom", "panels", "words")},
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def application(source: Source, hosts: Collection[str]) -> web.Application:
    allowed = {"localhost", "127.0.0.1", "::1", *(host.lower() for host in hosts)}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # A page from elsewhere can point its own name at this port (DNS rebinding); its Host header gives it away.
        own = request.get_extra_info("sockname", ("",))[0]
        if _host_name(request.headers.get("Host", "")) not in {*allowed, own}:
            raise web.HTTPForbidden(text="This Host is not allowed: start the monitor with --allow-host NAME.\n")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def status(_: web.Request) -> web.Response:
        return web.json_response({"systems": await source.read()})

    async def metrics(_: web.Request) -> web.Response:
        registry = CollectorRegistry()
        registry.register(StatusCollector(await source.read()))
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _METRICS_TYPE})

    async def terms(_: web.Request) -> web.Response:
        return web.json_response(
            {
                name: {
                    t.kind: {"name": t.chinese, "fields": {f.name: f.chinese for f in t.fields}} for t in profile.types
                }
                for name, profile in PROFILES.items()
            }
        )

    async def page(request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        return web.Response(
            body=files(__package__).joinpath("page", name).read_bytes(), content_type=kind, charset="utf-8"
        )

    app = web.Application(middlewares=[guard])
    app.add_routes([web.get("/api/status", status), web.get("/api/terms", terms), web.get("/metrics", metrics)])
    app.add_routes(web.get(path, page) for path in _FILES)
    return app


def _host_name(header: str) -> str:
    name, colon, port = header.lower().rpartition(":")
    return (name if colon and port.isdigit() else header.lower()).removeprefix("[").removesuffix("]")


async def serve(app: web.Application, host: str, port: int, ready: Callable[[int], object]) -> None:
    """Until SIGTERM or SIGINT. `ready` is told the port. Raises `OSError`."""
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        ready(runner.addresses[0][1])
        await stopped.wait()
    finally:
        await runner.cleanup()
