"""The monitor's web server."""

import asyncio
from collections.abc import Callable, Collection
from datetime import datetime

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from cbtc_ci_link.kernel.messages.profiles import PROFILES, Profile
from cbtc_ci_link.service.host.loop import stop_requests
from cbtc_ci_link.service.monitor import view
from cbtc_ci_link.service.monitor.history_view import history_csv
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.metrics import StatusCollector
from cbtc_ci_link.service.monitor.playback_routes import playback_routes
from cbtc_ci_link.service.monitor.serving import common_file_routes, file_routes, page_middleware, zone_of

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def application(keeper: HistoryKeeper, hosts: Collection[str], language: str | None) -> web.Application:
    """Build the web application. It answers only to requests for localhost, its own address or one of `hosts`."""

    async def status(_: web.Request) -> web.Response:
        poll = await keeper.poll()
        return web.json_response({"systems": {system: reply.json for system, reply in poll.replies.items()}})

    async def metrics(_: web.Request) -> web.Response:
        poll = await keeper.poll()
        registry = CollectorRegistry()
        registry.register(StatusCollector(poll.replies, keeper.is_saving))
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _METRICS_TYPE})

    async def terms(_: web.Request) -> web.Response:
        return web.json_response({name: _chinese_terms(profile) for name, profile in PROFILES.items()})

    async def page(request: web.Request) -> web.Response:
        if keeper.is_replay_only:
            return web.Response(status=302, headers={"Location": f"history?{request.rel_url.raw_query_string}"})
        return web.Response(text=view.empty_page(), content_type="text/html")

    async def live(request: web.Request) -> web.Response:
        poll = await keeper.poll()
        query = request.query
        options = view.PageOptions(
            neighbour=query.get("neighbour", ""),
            filter=query.get("filter", ""),
            zone=zone_of(request),
            opened=query.getall("open", ()),
        )
        return web.json_response(view.live_content(keeper, poll, options))

    async def history(request: web.Request) -> web.Response:
        await keeper.poll()
        zone = zone_of(request)
        symptoms = keeper.history.symptoms
        body = await keeper.with_alarms(lambda entries: history_csv(entries, symptoms, zone))
        attachment = f'attachment; filename="alarms-{datetime.now(zone):%Y%m%d-%H%M%S}.csv"'
        return web.Response(
            body=body, content_type="text/csv", charset="utf-8", headers={"Content-Disposition": attachment}
        )

    app = web.Application(middlewares=[page_middleware(hosts, language)])
    app.add_routes([web.get("/api/status", status), web.get("/api/terms", terms), web.get("/metrics", metrics)])
    app.add_routes([web.get("/", page), web.get("/live", live), web.get("/history.csv", history)])
    app.add_routes([*common_file_routes(), *file_routes(__package__, "app.js")])
    app.add_routes(playback_routes(keeper))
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


async def serve(
    app: web.Application, keeper: HistoryKeeper, host: str, port: int, ready: Callable[[int], object]
) -> None:
    """Serve until the process is asked to stop. `ready` is told the port. Raises `OSError`."""
    stopped = asyncio.Event()
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    with stop_requests(stopped.set):
        await runner.setup()
        try:
            await keeper.start()
            await web.TCPSite(runner, host, port).start()
            ready(runner.addresses[0][1])
            await keeper.run(stopped)
        finally:
            await runner.cleanup()
