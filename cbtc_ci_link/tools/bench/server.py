"""The bench's web server: the API for scripts, and the page with its own routes.

A request can make the bench send permissive values, so each passes three checks before any handler sees it. Its Host
must be ours, against DNS rebinding. A browser must not say that another site has caused it. And it must have the token.
There is no cookie, which a browser would add to anyone's request.
"""

import asyncio
import hmac
import json
import logging
import socket
from collections import deque
from collections.abc import Callable, Collection
from itertools import count
from urllib.parse import quote

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from cbtc_ci_link.service.config.user_file import MAX_BYTES
from cbtc_ci_link.service.host.loop import stop_requests
from cbtc_ci_link.service.monitor.serving import common_file_routes, file_routes, page_middleware, zone_of
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import cause_of, mark, tr
from cbtc_ci_link.tools.bench import NotNow, Refused
from cbtc_ci_link.tools.bench.changes import parse_json, with_keys
from cbtc_ci_link.tools.bench.sets import NameTaken
from cbtc_ci_link.tools.bench.sitting import Sitting, loaded_text
from cbtc_ci_link.tools.bench.state import state_json
from cbtc_ci_link.tools.bench.view import PageOptions, PageView
from cbtc_ci_link.tools.conform.driver import Driver

_LIVE_PATH = "/live"
_LONGEST_WAIT_S = 0.5
"""The page's request for news is answered after so long even without any, so that it can tell a bench that has gone."""
_MAX_READING_S = 5.0
_ANSWERS_KEPT = 8
_WRONG_HOST = mark("This Host is not allowed: use the address that the bench printed.")


async def serve(
    app: web.Application, listener: socket.socket, sitting: Sitting, driver: Driver, ready: Callable[[], object]
) -> None:
    """Play and serve until the user stops it. However that ends, the last packets carry the safe side."""
    logger = logging.getLogger(__name__)
    logger.addFilter(_is_our_error)
    runner = web.AppRunner(app, access_log=None, logger=logger, shutdown_timeout=_LONGEST_WAIT_S)
    with stop_requests(sitting.stop):
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            ready()
            await driver.drive(sitting.station, lambda _: sitting.observe())
        finally:
            sitting.stop()
            await driver.drive(sitting.station, lambda _: None)  # After an error, which may have been in `observe`.
            await sitting.close()
            await runner.cleanup()


def _is_our_error(record: logging.LogRecord) -> bool:
    """A client that hangs up or speaks no HTTP is worth no traceback, and a flood of those could block the loop."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


def application(sitting: Sitting, token: str, hosts: Collection[str], language: str | None) -> web.Application:
    """Build the web application. It answers only to requests for localhost, its own address or one of `hosts`."""
    middlewares = [page_middleware(hosts, language, _WRONG_HOST), _guard(sitting, token), _errors]
    app = web.Application(middlewares=middlewares, client_max_size=MAX_BYTES)
    handlers = _Handlers(sitting, token)
    app.add_routes(
        [
            web.get("/api/state", handlers.get_state),
            web.patch("/api/state", handlers.patch_state),
            web.get("/", handlers.page),
            web.get(_LIVE_PATH, handlers.live),
            web.post("/use", handlers.use),
            web.get("/sets", handlers.list_sets),
            web.post("/sets/save", handlers.save_set),
            web.post("/sets/load", handlers.load_set),
            web.post("/sets/upload", handlers.upload_set),
            web.post("/points/start", handlers.start_point_test),
            web.post("/points/answer", handlers.answer_point),
            web.get("/download/{what}", handlers.download),
        ]
    )
    # A browser sends no header with these, so the token is in their path. A script's imports then have it too.
    for route in (*common_file_routes(), *file_routes(__package__, "bench.js", "bench.css")):
        app.router.add_get(f"/files/{{token}}{route.path}", route.handler)
    return app


def _guard(sitting: Sitting, token: str) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if _is_from_another_site(request):
            return _error(403, tr("the bench takes no request from another site's page"))
        if not hmac.compare_digest(_token_of(request).encode(errors="replace"), token.encode()):
            response = _error(401, tr("the token is missing or wrong: use the address that the bench printed"))
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        sitting.note_request(is_use=request.path != _LIVE_PATH)
        return await handler(request)

    return guard


def _is_from_another_site(request: web.Request) -> bool:
    """Another port of this computer counts as another site."""
    own_origin = f"http://{request.host}"
    if request.headers.get("Origin", own_origin) != own_origin:
        return True
    return request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")


def _token_of(request: web.Request) -> str:
    """Only the page and its files may have it in their address."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    if request.path == "/":
        return request.query.get("token", "")
    return request.match_info.get("token", "")


@web.middleware
async def _errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except NameTaken as error:
        return _json({"error": cause_of(error), "name_taken": True}, 409)
    except NotNow as error:
        return _error(409, cause_of(error))
    except Refused as error:
        return _error(400, cause_of(error))
    except web.HTTPRequestEntityTooLarge:
        return _error(400, tr("the request is larger than the limit of {size} MiB", size=MAX_BYTES // 2**20))


def _error(status: int, cause: str) -> web.Response:
    return _json({"error": cause}, status)


def _json(data: object, status: int = 200) -> web.Response:
    """In UTF-8, so that a cause in Chinese can be read as it comes."""
    body = json.dumps(data, ensure_ascii=False).encode(errors="replace")
    return web.Response(body=body, status=status, content_type="application/json", charset="utf-8")


class _Handlers:
    """One method for each route."""

    def __init__(self, sitting: Sitting, token: str) -> None:
        self._sitting = sitting
        self._token = token
        self._view = PageView(sitting)
        self._numbers = count()
        self._answers: deque[tuple[int, dict[str, str]]] = deque(maxlen=_ANSWERS_KEPT)

    async def get_state(self, _: web.Request) -> web.Response:
        return _json(state_json(self._sitting))

    async def patch_state(self, request: web.Request) -> web.Response:
        self._sitting.change(await self._read_json(request))
        return _json(state_json(self._sitting))

    async def page(self, _: web.Request) -> web.Response:
        return web.Response(text=self._view.empty_page(self._token), content_type="text/html")

    async def live(self, request: web.Request) -> web.Response:
        """Wait for news since the revision `seen`. Parts that are as in the answer `has` are left out."""
        query = request.query
        if query.get("seen") == str(self._sitting.revision):
            await self._sitting.wait_for_news(_LONGEST_WAIT_S)
        options = PageOptions(query.get("tab", ""), query.get("filter", ""), zone_of(request))
        content = self._view.live_content(options)
        parts = content["parts"]
        has = next((earlier for number, earlier in self._answers if str(number) == query.get("has")), None)
        if has is not None:
            news = {name: markup for name, markup in parts.items() if has.get(name) != markup}
            content["parts"] = dict.fromkeys(has.keys() - parts.keys(), "") | news
        number = next(self._numbers)
        self._answers.append((number, parts))
        return _json(content | {"number": number, "is_whole": has is None})

    async def use(self, _: web.Request) -> web.Response:
        """Somebody is at the page. The guard has told the watchdog."""
        self._sitting.points.keep_alive()
        return _json({})

    async def list_sets(self, _: web.Request) -> web.Response:
        return _json({"names": await asyncio.to_thread(self._sitting.sets.names)})

    async def save_set(self, request: web.Request) -> web.Response:
        given = with_keys(await self._read_json(request), ("name", "replace"))
        path = await self._sitting.save_set(given.get("name"), given.get("replace") is True)
        return _json({"message": tr("Saved the values as {path}", path=path)})

    async def load_set(self, request: web.Request) -> web.Response:
        name = str(with_keys(await self._read_json(request), ("name",)).get("name"))
        return _json({"message": loaded_text(name, await self._sitting.load_set(name))})

    async def upload_set(self, request: web.Request) -> web.Response:
        name = request.query.get("name", "")
        values = await self._sitting.load_set(name, await self._read(request))
        return _json({"message": loaded_text(name, values)})

    async def start_point_test(self, request: web.Request) -> web.Response:
        await self._sitting.start_point_test(await self._read_json(request))
        return _json({})

    async def answer_point(self, request: web.Request) -> web.Response:
        self._sitting.points.answer(await self._read_json(request))
        return _json({})

    async def download(self, request: web.Request) -> web.Response:
        records = self._sitting.records
        ending = self._sitting.points.ending
        paths = {"log": records.log_path, "capture": records.capture_path, "record": ending.record if ending else None}
        path = paths.get(request.match_info["what"])
        if path is None:
            raise NotNow(tr("there is no such file yet"))
        try:
            body = await asyncio.to_thread(path.read_bytes)
        except OSError as error:
            raise NotNow(tr("{path}: cannot be read: {reason}", path=path, reason=os_reason(error))) from None
        return web.Response(body=body, content_type="application/octet-stream", headers={"File-Name": quote(path.name)})

    async def _read_json(self, request: web.Request) -> object:
        return parse_json(await self._read(request))

    async def _read(self, request: web.Request) -> bytes:
        """A body that trickles in must not set values long after it was meant."""
        try:
            async with asyncio.timeout(_MAX_READING_S):
                body = await request.read()
        except TimeoutError:
            raise Refused(tr("the request did not arrive within {seconds:.0f} s", seconds=_MAX_READING_S)) from None
        self._sitting.note_request(is_use=True)  # The computer may have slept meanwhile.
        return body
