"""The HTTP routes. They serve the page alone, and may change with any release."""

import secrets
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar, cast
from urllib.parse import quote

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.descriptions import description_of
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.overview import SCALE, PlotColumns
from emi_daemon._internal.sheet import Sheet, make_report
from emi_daemon._internal.viewer.access import AccessControl, add_headers
from emi_daemon._internal.viewer.amendments import AskedAmendment, amend
from emi_daemon._internal.viewer.archive import Archive, error_text
from emi_daemon._internal.viewer.download import zipped_export
from emi_daemon._internal.viewer.feed import LiveFeed
from emi_daemon._internal.viewer.packets import pack, pack_lanes
from emi_daemon._internal.viewer.playback import PlaybackSource, RecordedPlayback
from emi_daemon._internal.viewer.websocket import serve_page
from emi_daemon.errors import EmiError

_STATIC = Path(__file__).with_name("static")
_MAX_PLAYBACKS = 8
_MAX_WARNING_CHARACTERS = 4000
_MAX_WINDOW_US = 1800 * 10**6

T = TypeVar("T")


class _Command(msgspec.Struct):
    op: Literal["mark", "session", "start", "stop", "ecm"]
    text: str | msgspec.UnsetType = msgspec.UNSET
    subject: str | msgspec.UnsetType | None = msgspec.UNSET
    device: str | msgspec.UnsetType = msgspec.UNSET


class _Window(msgspec.Struct):
    start_us: int
    end_us: int
    filter: str


class _Print(msgspec.Struct):
    device: str
    end_us: int
    filter: str
    paper: Literal["a4", "letter"]


class _Rows(msgspec.Struct):
    ids: list[str]


class _Report(_Rows):
    paper: Literal["a4", "letter"]


class _Lanes(msgspec.Struct):
    columns: PlotColumns
    keys: list[str] | None = None
    detects_beats: bool = False


class _Export(_Rows):
    format: str
    leads: bool = False
    standard: bool = False
    interval_s: float | None = None
    anonymize: str | None = None
    keep_texts: bool = False


def make_app(
    access: AccessControl, archive: Archive, feed: LiveFeed | None, presets: Sequence[str]
) -> web.Application:
    app = web.Application(middlewares=[access.check, _explain_errors])
    app.on_response_prepare.append(add_headers)
    routes, root = _Routes(archive, feed, presets), f"/{access.token}"
    app.add_routes(
        [
            web.get(f"{root}/", routes.page),
            web.static(f"{root}/static", _STATIC),
            web.get(f"{root}/setup", routes.setup),
            web.get(f"{root}/live", routes.live),
            web.post(f"{root}/command", routes.command),
            web.post(f"{root}/freeze", routes.freeze),
            web.get(f"{root}/archive", routes.archive),
            web.post(f"{root}/archive", routes.open),
            web.post(f"{root}/archive/{{id}}", routes.open),
            web.post(f"{root}/export", routes.export),
            web.post(f"{root}/report", routes.report),
            web.post(f"{root}/amend", routes.amend),
            web.post(f"{root}/spectrograms", routes.spectrograms),
            web.post(f"{root}/reels/{{id}}/spectrograms", routes.spectrograms),
            web.post(f"{root}/reels/{{id}}/lanes", routes.lanes),
            web.get(f"{root}/reels/{{id}}/outline", routes.outline),
            web.get(f"{root}/reels/{{id}}/overview", routes.overview),
            web.post(f"{root}/reels/{{id}}/window", routes.window),
            web.post(f"{root}/reels/{{id}}/sheet", routes.sheet),
        ]
    )
    return app


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (EmiError, OSError) as error:
        raise web.HTTPBadRequest(text=error_text(error)) from None


async def _body(request: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, ValueError) as error:
        raise EmiError(f"the request is not understood: {error}") from None


def _attachment(name: str, warnings: Sequence[str]) -> dict[str, str]:
    """Return the headers of a download, with the lines that the page shows about it."""
    lines = "\n".join(warnings)[:_MAX_WARNING_CHARACTERS]
    disposition = f'attachment; filename="{name}"'
    return {"Content-Disposition": disposition, "Emi-Warnings": quote(lines, errors="replace")}


def _pdf_response(sheet: Sheet) -> web.Response:
    headers = _attachment(sheet.file_name, sheet.warnings)
    return web.Response(body=sheet.pdf, content_type="application/pdf", headers=headers)


class _Routes:
    def __init__(self, archive: Archive, feed: LiveFeed | None, presets: Sequence[str]) -> None:
        self._archive, self._feed_if_live, self._presets = archive, feed, presets
        self._playbacks: dict[str, PlaybackSource] = {}

    @property
    def _feed(self) -> LiveFeed:
        if self._feed_if_live is None:
            raise EmiError("this viewer shows recordings only; start it without a PATH")
        return self._feed_if_live

    async def page(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def setup(self, _request: web.Request) -> web.Response:
        default = msgspec.structs.asdict(description_of("", {}))
        is_live, presets = bool(self._feed_if_live), self._presets
        shown = {"defaultDescription": default, "colourScale": SCALE._asdict()}
        return web.Response(body=pack(isLive=is_live, presets=presets, **shown))

    async def live(self, request: web.Request) -> web.StreamResponse:
        return await serve_page(
            request, self._feed, FilterSpec.parse(request.query.get("filter", ""))
        )

    async def command(self, request: web.Request) -> web.Response:
        fields = msgspec.to_builtins(await _body(request, _Command))
        # A request that waits for a hung daemon would take effect whenever that wakes.
        if trouble := self._feed.state()["trouble"]:
            raise EmiError(trouble)
        return web.Response(body=pack(reply=await self._feed.client.request(**fields)))

    async def freeze(self, _request: web.Request) -> web.Response:
        return web.Response(body=pack(id=self._keep(self._feed.freeze())))

    async def open(self, request: web.Request) -> web.Response:
        key = request.match_info.get("id")
        ids = [key] if key else (await _body(request, _Rows)).ids
        playback = await in_thread(partial(RecordedPlayback, self._archive, ids))
        return web.Response(body=pack(id=self._keep(playback)))

    async def archive(self, _request: web.Request) -> web.Response:
        return web.Response(body=pack(**await in_thread(self._archive.listing)))

    async def outline(self, request: web.Request) -> web.Response:
        return web.Response(body=await in_thread(self._playback(request).outline))

    async def overview(self, request: web.Request) -> web.Response:
        return web.Response(body=await in_thread(self._playback(request).overview))

    async def lanes(self, request: web.Request) -> web.Response:
        asked, playback = await _body(request, _Lanes), self._playback(request)
        if not isinstance(playback, RecordedPlayback):
            raise EmiError("only a recording has an overview")
        overview = await in_thread(partial(playback.session_overview, asked.detects_beats))
        return web.Response(
            body=await in_thread(partial(pack_lanes, overview, asked.columns, asked.keys))
        )

    async def spectrograms(self, request: web.Request) -> web.Response:
        columns = await _body(request, PlotColumns)
        if "id" in request.match_info:
            spectra = await in_thread(self._playback(request).spectra)
        else:
            spectra = self._feed.history.spectra.snapshot()
        return web.Response(body=pack(images=await in_thread(partial(spectra.images, columns))))

    async def window(self, request: web.Request) -> web.Response:
        asked = await _body(request, _Window)
        if not 0 < asked.end_us - asked.start_us <= _MAX_WINDOW_US:
            raise EmiError("at most half an hour can be shown at once; choose a higher speed")
        arguments = asked.start_us, asked.end_us, FilterSpec.parse(asked.filter)
        return web.Response(
            body=await in_thread(partial(self._playback(request).window, *arguments))
        )

    async def sheet(self, request: web.Request) -> web.Response:
        asked = await _body(request, _Print)
        arguments = asked.device, asked.end_us, FilterSpec.parse(asked.filter), asked.paper
        sheet = await in_thread(partial(self._playback(request).sheet, *arguments))
        return _pdf_response(sheet)

    async def report(self, request: web.Request) -> web.Response:
        asked = await _body(request, _Report)
        session = await in_thread(partial(self._archive.whole_session, asked.ids))
        return _pdf_response(await in_thread(partial(make_report, session, asked.paper)))

    async def amend(self, request: web.Request) -> web.Response:
        asked = await _body(request, cast(type[AskedAmendment], AskedAmendment))
        return web.Response(body=pack(**await in_thread(partial(amend, self._archive, asked))))

    async def export(self, request: web.Request) -> web.Response:
        asked, cancel = await _body(request, _Export), threading.Event()
        fields = msgspec.structs.asdict(asked)
        options = ExportOptions(**{name: fields[name] for name in fields if name != "ids"})
        sessions = await in_thread(partial(self._archive.sessions, asked.ids))
        try:
            download = await in_thread(partial(zipped_export, sessions, options, cancel))
        finally:
            cancel.set()  # stops the thread if the page has left
        headers = _attachment(download.name, download.notes)
        return web.Response(body=download.file, content_type="application/zip", headers=headers)

    def _playback(self, request: web.Request) -> PlaybackSource:
        key = request.match_info["id"]
        if key not in self._playbacks:
            raise EmiError("this view is no longer kept; open the recording, or freeze, again")
        self._playbacks[key] = self._playbacks.pop(key)  # now the last to be dropped
        return self._playbacks[key]

    def _keep(self, playback: PlaybackSource) -> str:
        """Return the id of a new playback, and drop the longest unused if there are too many."""
        if len(self._playbacks) >= _MAX_PLAYBACKS:
            del self._playbacks[next(iter(self._playbacks))]
        self._playbacks[key := secrets.token_hex(8)] = playback
        return key
