"""What HTTP asks of every route alike: HEAD, and living under a sub-path behind a proxy."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Head:
    """Answers HEAD as GET, and ends the reply at its headers, even if it is a stream."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self.app(scope, receive, send)

        async def send_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})

        return await self.app({**scope, "method": "GET"}, receive, send_headers)


class SubPath:
    """Lets routes ignore KOVAN_ROOT_PATH, whether or not the proxy strips it from requests."""

    def __init__(self, app: ASGIApp, root: str) -> None:
        self.app, self.root = app, root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        root = self.root
        if scope["path"] == root:  # The dashboard's links are relative to a folder.
            return await RedirectResponse(f"{root}/")(scope, receive, send)
        if not scope["path"].startswith(f"{root}/"):
            scope["path"] = root + scope["path"]

        async def send_located(message: Message) -> None:
            headers = MutableHeaders(raw=message.get("headers", []))
            if location := headers.get("location"):
                # Starlette's redirects have the root, but name a host that only the proxy knows.
                parts = urlsplit(location)
                local = parts._replace(scheme="", netloc="").geturl()
                headers["location"] = local if parts.netloc else root + local
            await send(message)

        return await self.app(scope, receive, send_located)
