"""The routes of the history's page. Each reads the disk through the keeper, which gives up on one that hangs."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from aiohttp import web

from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.monitor import playback
from cbtc_ci_link.service.monitor.inquiry import Move, Question, Unanswerable, Window
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.serving import file_routes, zone_of
from cbtc_ci_link.text.language import cause_of, tr

_MAX_TYPED = 200
_MAX_PLAY_S = 3600.0
_YEAR_1900, _YEAR_3000 = -2_208_988_800, 32_503_680_000


def playback_routes(keeper: HistoryKeeper) -> list[web.RouteDef]:
    async def page(_: web.Request) -> web.Response:
        text = playback.empty_page(not keeper.is_replay_only, keeper.disk_notes())
        return web.Response(text=text, content_type="text/html")

    async def view(request: web.Request) -> web.Response:
        question = _question(request)
        try:
            answer, remarks = await keeper.ask(lambda reader: _view(reader, question))
        except HistoryError as error:
            answer, remarks = {"parts": {}}, [cause_of(error)]
        answer["parts"]["notes"] = playback.notes_part(list(dict.fromkeys([*remarks, *keeper.disk_notes()])))
        return web.json_response({"title": tr("Playback"), "address": {}, "has_stopped": True} | answer)

    async def report(request: web.Request) -> web.Response:
        question = _question(request)
        notes = keeper.disk_notes()
        try:
            name, text = await keeper.ask(lambda reader: playback.Playback(reader, question).report(notes))
        except Unanswerable as error:
            return web.Response(status=400, text=f"{cause_of(error)}\n")
        except HistoryError as error:
            return web.Response(status=503, text=f"{cause_of(error)}\n")
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return web.Response(text=text, content_type="text/html", headers=headers)

    async def names(_: web.Request) -> web.Response:
        with contextlib.suppress(HistoryError):  # The view says why.
            return web.json_response(await keeper.ask(playback.device_names))
        return web.json_response([])

    return [
        web.get("/history", page),
        web.get("/history/view", view),
        web.get("/history/report", report),
        web.get("/history/names", names),
        *file_routes(__package__, "history.js", "history.css", "chart.css"),
    ]


def _view(reader: HistoryReader, question: Question) -> tuple[dict[str, Any], list[str]]:
    """The answer for the page's script, and what must be said above the chart."""
    parts = {"reach": playback.reach_part(reader, question.zone)}
    try:
        shown = playback.Playback(reader, question)
    except Unanswerable as error:
        return {"parts": parts}, [cause_of(error)]
    inquiry = shown.inquiry
    answer = {"parts": parts | shown.parts(), "address": shown.address(), "has_stopped": inquiry.has_stopped}
    return answer, inquiry.remarks


def _question(request: web.Request) -> Question:
    """Read the page's address. A number that makes no sense is taken as not given, since nobody types those."""
    query = request.query
    start, end, time = (_number(query, name, float, _YEAR_1900, _YEAR_3000) for name in ("from", "to", "time"))
    has_window = start is not None and end is not None and start < end
    return Question(
        device=query.get("device", "")[:_MAX_TYPED],
        at=query.get("at", "")[:_MAX_TYPED],
        filter=query.get("filter", "")[:_MAX_TYPED],
        zone=zone_of(request),
        neighbour=query.get("neighbour", ""),
        direction=query.get("direction", ""),
        kind=query.get("kind", ""),
        window=Window.around((start + end) / 2, end - start) if has_window else None,
        position=_number(query, "position", int, 0, 2**53),
        time=time,
        move=next((move for move in Move if move == query.get("move")), None),
        play_s=_number(query, "by", float, 0, _MAX_PLAY_S) or 0.0,
    )


def _number(query: Mapping[str, str], name: str, read: Callable[[str], float], low: float, high: float) -> Any:
    try:
        number = read(query.get(name, ""))
    except ValueError:
        return None
    return number if low <= number <= high else None
