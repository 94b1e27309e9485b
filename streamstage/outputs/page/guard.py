"""Who may use the page: the Host, Origin and token checks, and the headers of every answer."""

import hashlib
import hmac

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from streamstage.base.errors import InputError
from streamstage.base.naming import setting
from streamstage.outputs.page import assets
from streamstage.outputs.page.address import Address, split_authority
from streamstage.outputs.page.exchange import answer, read_body

SHORTEST_TOKEN = 12
COOKIE_SECONDS = 30 * 24 * 3600
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; worker-src 'self'; style-src 'self'; "
        "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_SIGN_IN, _SIGN_OUT = "/api/sign-in", "/api/sign-out"
_WRONG = "That is not the token. Try again."
_MAKE_TOKEN = 'python -c "import secrets; print(secrets.token_urlsafe())"'


class _SigningIn(msgspec.Struct):
    token: str


def check_token(address: Address, token: str | None) -> None:
    """Refuse to serve beyond this computer without a token, or with one that is soon guessed."""
    if token is None and not address.loopback:
        raise InputError(
            f"Other computers could open the page on {address}, so it needs a token. Give one "
            f"with {setting('token')}; this makes one: {_MAKE_TOKEN}"
        )
    if token is not None and len(token) < SHORTEST_TOKEN:
        raise InputError(
            f"The page's token is too short: it needs {SHORTEST_TOKEN} characters or more. "
            f"This makes one: {_MAKE_TOKEN}"
        )


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Put the security headers on an answer, unless it brings its own."""
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


class Doorkeeper:
    """Lets a request through to its handler, or answers it with the reason why not."""

    def __init__(self, address: Address, token: str | None) -> None:
        self._address = address
        self._digest = token and _digest(token)
        self._cookie = f"streamstage-{address.port}"  # browsers share cookies between ports

    def table(self) -> list[web.RouteDef]:
        """The routes that need no token."""
        return [web.post(_SIGN_IN, self._sign_in), web.post(_SIGN_OUT, self._sign_out)]

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """The middleware."""
        self._check_site(request)
        is_open = request.path.startswith(assets.PREFIX) or request.path in (_SIGN_IN, _SIGN_OUT)
        if self._digest is None or is_open:
            return await handler(request)
        if request.path == "/" and "token" in request.query:
            return self._sign_in_by_link(request.query["token"])
        if self._signed_in(request):
            return await handler(request)
        if request.path.startswith("/api/"):
            raise _unauthorized("You are not signed in. Reload the page and enter its token.")
        return _ask_for_token("")

    def _check_site(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        authority = split_authority(host)
        if authority is None or not self._address.answers_to(authority[0]):
            raise web.HTTPForbidden(
                text="The page cannot be opened under this name. Use the computer's IP address."
            )
        origin = request.headers.get("Origin")
        if origin is not None and origin.lower() != f"http://{host.lower()}":
            raise web.HTTPForbidden(text="The page takes no requests from other sites.")
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")  # no form can

    def _signed_in(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._matches(_digest(token))
        return self._matches(request.cookies.get(self._cookie, ""))

    def _matches(self, digest: str) -> bool:
        return digest.isascii() and hmac.compare_digest(digest, self._digest or "")

    async def _sign_in(self, request: web.Request) -> web.Response:
        asked = await read_body(request, msgspec.json.Decoder(_SigningIn))
        if not self._matches(digest := _digest(asked.token)):
            raise _unauthorized(_WRONG)
        return self._with_cookie(answer(), digest)

    async def _sign_out(self, request: web.Request) -> web.Response:
        (response := answer()).del_cookie(self._cookie)
        return response

    def _sign_in_by_link(self, token: str) -> web.Response:
        """The redirect takes the token out of the address bar."""
        if not self._matches(digest := _digest(token)):
            return _ask_for_token(_WRONG)
        return self._with_cookie(web.Response(status=303, headers={"Location": "/"}), digest)

    def _with_cookie(self, response: web.Response, digest: str) -> web.Response:
        response.set_cookie(
            self._cookie, digest, max_age=COOKIE_SECONDS, httponly=True, samesite="Lax"
        )
        return response


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="backslashreplace")).hexdigest()


def _unauthorized(text: str) -> web.HTTPUnauthorized:
    return web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})


def _ask_for_token(problem: str) -> web.Response:
    response = assets.response("sign-in.html", status=401)
    response.text = (response.text or "").replace("<!-- problem -->", problem)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response
