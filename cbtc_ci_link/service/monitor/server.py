"""The monitor's web server."""

import asyncio
import re
import signal
from collections.abc import Callable, Collection
from datetime import datetime, timedelta, timezone, tzinfo
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from cbtc_ci_link.kernel.messages.profiles import PROFILES, Profile
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.history_file import HistoryKeeper
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.metrics import StatusCollector
from cbtc_ci_link.text.catalogues import LANGUAGES, load_language
from cbtc_ci_link.text.language import ENGLISH, Language, speaking, tr

_FILES = {"/style.css": "text/css", "/app.js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def application(keeper: HistoryKeeper, hosts: Collection[str], language: str | None) -> web.Application:
    """Build the web application. It answers only to requests for localhost, its own address or one of `hosts`."""
    allowed = {"localhost", "127.0.0.1", "::1", *(host.lower() for host in hosts)}
    languages = {code: load_language(code) for code in LANGUAGES}

    def language_of(request: web.Request) -> Language:
        """`?lang=` comes first, then `language`, then the browser's."""
        of_the_browser = request.headers.get("Accept-Language", "").split(",")
        for preference in (request.query.get("lang", ""), language or "", *of_the_browser):
            code = preference.strip()[:2].lower()
            if code in languages:
                return languages[code]
        return ENGLISH

    @web.middleware
    async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        # A page from elsewhere can point its own name at this port (DNS rebinding); its Host header gives it away.
        own = request.get_extra_info("sockname", ("",))[0]
        if _host_name(request.headers.get("Host", "")) not in {*allowed, own}:
            with speaking(language_of(request)):
                text = tr("This Host is not allowed: start the monitor with --allow-host NAME.")
            raise web.HTTPForbidden(text=f"{text}\n")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def status(_: web.Request) -> web.Response:
        poll = await keeper.poll()
        return web.json_response({"systems": {system: reply.json for system, reply in poll.replies.items()}})

    async def metrics(_: web.Request) -> web.Response:
        poll = await keeper.poll()
        registry = CollectorRegistry()
        registry.register(StatusCollector(poll.replies))
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _METRICS_TYPE})

    async def terms(_: web.Request) -> web.Response:
        return web.json_response({name: _chinese_terms(profile) for name, profile in PROFILES.items()})

    async def page(request: web.Request) -> web.Response:
        with speaking(language_of(request)):
            return web.Response(text=view.empty_page(), content_type="text/html")

    async def live(request: web.Request) -> web.Response:
        poll = await keeper.poll()
        query = request.query
        options = view.PageOptions(
            neighbour=query.get("neighbour", ""),
            filter=query.get("filter", ""),
            zone=_zone(request),
            opened=query.getall("open", ()),
        )
        with speaking(language_of(request)):
            return web.json_response(view.live_content(keeper, poll, options))

    async def history(request: web.Request) -> web.Response:
        await keeper.poll()
        zone = _zone(request)
        entries = list(keeper.history.entries.values())
        with speaking(language_of(request)):  # On a thread, since an open page takes a slow answer for none.
            body = await asyncio.to_thread(history_csv, entries, keeper.history.symptoms, zone)
        attachment = f'attachment; filename="alarms-{datetime.now(zone):%Y%m%d-%H%M%S}.csv"'
        return web.Response(
            body=body, content_type="text/csv", charset="utf-8", headers={"Content-Disposition": attachment}
        )

    async def file(request: web.Request) -> web.Response:
        body = files(__package__).joinpath("page", request.path[1:]).read_bytes()
        return web.Response(body=body, content_type=_FILES[request.path], charset="utf-8")

    app = web.Application(middlewares=[check_host])
    app.add_routes([web.get("/api/status", status), web.get("/api/terms", terms), web.get("/metrics", metrics)])
    app.add_routes([web.get("/", page), web.get("/live", live), web.get("/history.csv", history)])
    app.add_routes(web.get(path, file) for path in _FILES)
    return app


def _chinese_terms(profile: Profile) -> dict[str, object]:
    """The standard's names of each kind and its fields."""
    terms: dict[str, object] = {}
    for message in profile.types:
        terms[message.kind] = {
            "name": message.chinese,
            "fields": {field.name: field.chinese for field in message.fields},
        }
    return terms


def _zone(request: web.Request) -> tzinfo | None:
    """The reader's time zone, since a server is often left on UTC. None is the host's."""
    minutes = request.query.get("utc_offset", "")
    return timezone(timedelta(minutes=int(minutes))) if re.fullmatch(r"-?[0-9]{1,3}", minutes) else None


def _host_name(header: str) -> str:
    """A Host header without its port, and without the brackets of an IPv6 address."""
    name, colon, port = header.lower().rpartition(":")
    if not (colon and port.isdigit()):
        name = header.lower()
    return name.removeprefix("[").removesuffix("]")


async def serve(
    app: web.Application, keeper: HistoryKeeper, host: str, port: int, ready: Callable[[int], object]
) -> None:
    """Serve until SIGTERM or SIGINT. `ready` is told the port. Raises `OSError`."""
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await keeper.save()
        await web.TCPSite(runner, host, port).start()
        ready(runner.addresses[0][1])
        await keeper.run(stopped)
    finally:
        await runner.cleanup()
