"""Exchanges JSON with one URL. Error messages name only its host, since the rest may be secret."""

import logging
import ssl
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlencode, urlsplit

import msgspec
import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError, ReadTimeoutError

from connectors.errors import UserError
from dataflows.config import AlertConfig

_TIMEOUT_SECONDS = 10.0
_MOST_ANSWER_BYTES = 64 * 2**20

# A post that times out may have been accepted, so it is not retried here: the caller knows whether
# it is still needed. A redirect is an error, since following it would leak the credentials.
_RETRIES = urllib3.Retry(
    total=2,
    read=False,
    backoff_factor=0.25,
    status_forcelist=(429, 502, 503, 504),
    allowed_methods=None,
    raise_on_status=False,
    retry_after_max=3600,
)

# Its warnings quote the URL's path, which for Slack is the secret.
logging.getLogger("urllib3").setLevel(logging.CRITICAL)


class PostError(Exception):
    def __init__(self, cause: str, concerns_all: bool = False) -> None:
        super().__init__(cause)
        self.concerns_all = concerns_all
        """Whether all other posts would fail too for now."""


class Address:
    def __init__(self, flag: str, url: str, config: AlertConfig, ending: str = "") -> None:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
            host.encode("idna")  # It refuses an empty or overlong part, as in "alerts..example".
            urllib3.util.parse_url(url)
        except ValueError:
            host = ""
        is_plain = url.isascii() and url.isprintable() and " " not in url
        if not (host and is_plain and parts.scheme in ("http", "https")):
            raise UserError(
                f"{flag} takes an http or https URL with a valid host, and odd characters %-encoded"
            )
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        path = parts.path.rstrip("/").removesuffix(ending) + ending if ending else parts.path
        self._path, self._query = path or "/", parts.query

        headers = {"Content-Type": "application/json", "User-Agent": "gsr-stream"}
        if parts.username is not None:
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            login = urllib3.make_headers(basic_auth=pair.encode().decode("latin-1"))
            headers["Authorization"] = login["authorization"]
        elif token := (config.alert_token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise UserError("--alert-token must be one line of ASCII")
            headers["Authorization"] = f"Bearer {token}"
        options: dict[str, Any] = {"headers": headers, "timeout": _TIMEOUT_SECONDS}
        self._pool = (
            urllib3.HTTPSConnectionPool(host, port, ssl_context=_tls(config), **options)
            if parts.scheme == "https"
            else urllib3.HTTPConnectionPool(host, port, **options)
        )

    def post(self, content: Any) -> None:
        self._request("POST", "", msgspec.json.encode(content), 0)

    def get(self, parameters: Sequence[tuple[str, str]]) -> bytes:
        return self._request("GET", urlencode(parameters), None, _MOST_ANSWER_BYTES)

    def _request(self, method: str, query: str, body: bytes | None, most_bytes: int) -> bytes:
        query = "&".join(filter(None, (self._query, query)))
        target = f"{self._path}?{query}" if query else self._path
        try:
            with self._pool.urlopen(
                method, target, body, retries=_RETRIES, redirect=False, preload_content=False
            ) as response:
                if 200 <= response.status < 300:
                    return response.read(most_bytes)
            # urllib3 has waited between its own tries, but not after the last.
            has_waited = _RETRIES.sleep_for_retry(response)
        except InvalidHeader:
            raise PostError("it answers with a header that cannot be read") from None
        except HTTPError as error:
            is_unreachable = isinstance(error, MaxRetryError)
            raise PostError(_cause_of(error), concerns_all=is_unreachable) from None
        raise PostError(f"it answers {response.status}", concerns_all=has_waited)


def _cause_of(error: HTTPError) -> str:
    """The underlying system error. urllib3's own messages would quote the URL."""
    if isinstance(error, ReadTimeoutError):
        return f"it does not answer within {_TIMEOUT_SECONDS:.0f} s"
    cause: BaseException = error
    while not isinstance(cause, OSError):
        wrapped = [each for each in cause.args if isinstance(each, BaseException)]
        if not (deeper := cause.__cause__ or next(iter(wrapped), None)):
            return type(cause).__name__
        cause = deeper
    return cause.strerror or type(cause).__name__


def _tls(config: AlertConfig) -> ssl.SSLContext:
    flag = "--alert-ca-file"
    try:
        context = ssl.create_default_context(cafile=config.alert_ca_file)
        flag = "--alert-cert-file and --alert-key-file"
        if config.alert_cert_file:
            context.load_cert_chain(config.alert_cert_file, config.alert_key_file, lambda: "")
    except OSError as error:
        raise UserError(f"cannot use {flag} ({error.strerror}): give PEM files") from None
    return context
