"""What every local page needs of its server: the reader's language and zone, the Host check, and the static files.

The monitor and the bench both use it, so it imports nothing that Windows lacks.
"""

import contextlib
import re
from collections.abc import Collection
from datetime import datetime, timedelta, timezone, tzinfo
from importlib.resources import files
from pathlib import PurePosixPath
from zoneinfo import ZoneInfo

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from cbtc_ci_link.text.catalogues import LANGUAGES, load_language
from cbtc_ci_link.text.language import ENGLISH, Language, mark, speaking, tr

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_CONTENT_TYPES = {".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_WRONG_HOST = mark("This Host is not allowed: start the monitor with --allow-host NAME.")


def page_middleware(hosts: Collection[str], language: str | None, wrong_host: str = _WRONG_HOST) -> Middleware:
    """Run each handler in the reader's language, and only for a request to localhost, our address or one of `hosts`.

    `wrong_host` is the template of the refusal.
    """
    allowed = {*_LOOPBACK_NAMES, *(host.lower() for host in hosts)}
    for code in LANGUAGES:  # Now, so that no request waits for the disk.
        load_language(code)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        with speaking(_language_of(request, language)):
            # A page from elsewhere can point its own name at this port (DNS rebinding); its Host header gives it away.
            own = request.get_extra_info("sockname", ("",))[0]
            if _host_name(request.headers.get("Host", "")) not in {*allowed, own}:
                raise web.HTTPForbidden(text=f"{tr(wrong_host)}\n")
            response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    return middleware


def file_routes(package: str, *names: str) -> list[web.RouteDef]:
    """Serve scripts and style sheets from the folder `page` of a package, each as `/NAME`."""
    return [web.get(f"/{name}", _file_handler(package, name)) for name in names]


def common_file_routes() -> list[web.RouteDef]:
    """Serve the style sheets and the script that all pages share."""
    return file_routes(__package__, "style.css", "tables.css", "common.js")


def zone_of(request: web.Request) -> tzinfo | None:
    """The reader's time zone, since a server is often left on UTC. None is the host's."""
    minutes = request.query.get("utc_offset", "")
    if not re.fullmatch(r"-?[0-9]{1,3}", minutes):
        return None
    offset = timedelta(minutes=int(minutes))
    # Only a zone's name tells what its offset was a month ago. A host may not know that name, as Windows does not.
    with contextlib.suppress(LookupError, ValueError, OSError):
        named = ZoneInfo(request.query.get("zone", ""))
        if datetime.now(named).utcoffset() == offset:
            return named
    return timezone(offset)


def _file_handler(package: str, name: str) -> Handler:
    body = files(package).joinpath("page", name).read_bytes()
    content_type = _CONTENT_TYPES[PurePosixPath(name).suffix]

    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handler


def _language_of(request: web.Request, preferred: str | None) -> Language:
    """`?lang=` comes first, then `preferred`, then the browser's."""
    of_the_browser = request.headers.get("Accept-Language", "").split(",")
    for preference in (request.query.get("lang", ""), preferred or "", *of_the_browser):
        code = preference.strip()[:2].lower()
        if code in LANGUAGES:
            return load_language(code)
    return ENGLISH


def _host_name(header: str) -> str:
    """A Host header without its port, and without the brackets of an IPv6 address."""
    name, colon, port = header.lower().rpartition(":")
    if not (colon and port.isdigit()):
        name = header.lower()
    return name.removeprefix("[").removesuffix("]")
