"""Serves the page and one song, on loopback, to that page alone.

/song, /song.json   JSON: see `page_contents.describe`
/audio/N         block N, as little-endian float32 (parts, channels, samples)
/peaks/N         JSON: block N's waveforms, a value for every `peak_length` samples of each stem
/remix.wav?gains=1,0,0.5,...   the whole remix, given a factor for each part

The parts are the stems, then the rest of the mix. A failure's body is a sentence to show.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from pathlib import PurePath
from typing import Any
from urllib.parse import parse_qs

import numpy as np

from ciss.audio.files.wav import SAMPLE_BYTES
from ciss.errors import CissError
from ciss.mixing.parts import Parts
from ciss.mixing.remixer import remixed_blocks
from ciss.player.page_contents import describe, page_files, remix_header, waveforms

_ADDRESS = "127.0.0.1"
_MAX_GAIN = 100
_FORBIDDEN = "This player answers only its own page, opened at localhost or 127.0.0.1."
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",  # the port may serve another song tomorrow
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PlayerServer(ThreadingHTTPServer):
    """Listens once made; `serve_forever` answers. Port 0 takes any free one.

    The page shows the warnings that `notices` holds when it is loaded.
    """

    request_queue_size = 32  # a browser asks for all of the page's files at once

    def __init__(
        self, parts: Parts, title: str, port: int = 0, notices: Sequence[str] = ()
    ) -> None:
        try:
            super().__init__((_ADDRESS, port), _Handler)
        except OSError as error:
            raise CissError(f"port {port}: cannot be used: {error.strerror}") from error
        self.parts, self.title, self.notices = parts, title, notices
        self.url = f"http://{_ADDRESS}:{self.server_port}/"
        self.pages = {
            f"/{name}": (data, _MEDIA_TYPES[PurePath(name).suffix])
            for name, data in page_files().items()
        }
        self.pages["/"] = self.pages["/index.html"]
        self.waveforms = cache(partial(waveforms, parts))


class _Handler(BaseHTTPRequestHandler):
    server: PlayerServer

    def do_GET(self) -> None:
        with suppress(ConnectionError):  # the page was closed, or the download cancelled
            if not self._is_from_our_page():
                self._fail(HTTPStatus.FORBIDDEN, _FORBIDDEN)
                return
            try:
                self._route()
            except CissError as error:
                self._fail(HTTPStatus.INTERNAL_SERVER_ERROR, str(error))

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _is_from_our_page(self) -> bool:
        """Another site can reach loopback through the user's browser, by address or by DNS."""
        host = self.headers["Host"] or ""
        return (
            _is_loopback(host)
            and self.headers["Origin"] in (None, f"http://{host}")
            # Media elements send no Origin. A link from elsewhere may only open the page.
            and (
                self.headers["Sec-Fetch-Site"] in (None, "none", "same-origin") or self.path == "/"
            )
        )

    def _route(self) -> None:
        server = self.server
        path, _, query = self.path.partition("?")
        block = re.fullmatch(r"/(audio|peaks)/([0-9]{1,9})", path)
        if path in server.pages:
            self._send(*server.pages[path])
        elif path in ("/song", "/song.json"):
            self._send_json(describe(server.parts, server.title, server.notices))
        elif path == "/remix.wav":
            self._send_remix(parse_qs(query).get("gains", [""])[0])
        elif not block or int(block[2]) >= server.parts.block_count:
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif block[1] == "peaks":
            self._send_json(server.waveforms(int(block[2])))
        else:
            samples = np.ascontiguousarray(server.parts.block(int(block[2])), "<f4")
            self._send(samples.data.cast("B"), "application/octet-stream")

    def _send_remix(self, listed_gains: str) -> None:
        parts, mix = self.server.parts, self.server.parts.mix
        try:
            gains = [float(gain) for gain in listed_gains.split(",")]
        except ValueError:
            gains = []
        if len(gains) != len(parts.names) + 1 or not all(0 <= gain <= _MAX_GAIN for gain in gains):
            self._fail(HTTPStatus.BAD_REQUEST, f"Each part needs a gain from 0 to {_MAX_GAIN}.")
            return

        header = remix_header(mix)
        size = len(header) + mix.length * mix.channels * SAMPLE_BYTES["FLOAT"]
        self._begin(HTTPStatus.OK, "audio/wav", size)
        self.wfile.write(header)
        # It is too late for a message now, but a browser discards a download that falls short.
        with suppress(CissError):
            for block in remixed_blocks(parts, np.multiply.outer(gains, np.eye(mix.channels))):
                self.wfile.write(block.astype("<f4").tobytes())

    def _send_json(self, document: dict[str, Any]) -> None:
        self._send(json.dumps(document).encode(), "application/json")

    def _fail(self, status: HTTPStatus, message: str) -> None:
        self._send(message.encode(errors="replace"), "text/plain; charset=utf-8", status)

    def _send(
        self, body: bytes | memoryview, media_type: str, status: HTTPStatus = HTTPStatus.OK
    ) -> None:
        self._begin(status, media_type, len(body))
        self.wfile.write(body)

    def _begin(self, status: HTTPStatus, media_type: str, size: int) -> None:
        self.send_response(status)
        for header in {"Content-Type": media_type, "Content-Length": str(size), **_HEADERS}.items():
            self.send_header(*header)
        self.end_headers()


def _is_loopback(host: str) -> bool:
    """Whether a Host header names this computer. Any port will do, as it may be forwarded."""
    name = re.sub(r":[0-9]+$", "", host).lower()
    with suppress(ValueError):
        return ip_address(name.strip("[]")).is_loopback
    return name == "localhost"
