"""Posts JSON to one address. No message here holds more of that than its host."""

import base64
import http.client
import json
import ssl
from typing import Any
from urllib.parse import unquote, urlsplit

from connectors.errors import UserError
from dataflows.config import AlertConfig

_TIMEOUT_SECONDS = 10.0


class PostError(Exception):
    def __init__(self, cause: str, is_refusal: bool = False) -> None:
        super().__init__(cause)
        self.is_refusal = is_refusal
        """Whether the receiver is there, and may well take something else."""


class Address:
    def __init__(self, flag: str, url: str, config: AlertConfig, ending: str = "") -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port
        except ValueError:
            self._host = ""
        is_plain = url.isascii() and url.isprintable() and " " not in url
        if not (self._host and is_plain and parts.scheme in ("http", "https")):
            raise UserError(f"{flag} takes an http or https URL, with odd characters %-encoded")
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        path = parts.path.rstrip("/").removesuffix(ending) + ending if ending else parts.path
        self._target = (path or "/") + f"?{parts.query}" * bool(parts.query)
        self._tls = _tls(config) if parts.scheme == "https" else None
        self._headers = {"Content-Type": "application/json", "User-Agent": "gsr-stream"}
        if parts.username is not None:
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        elif token := (config.alert_token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise UserError("--alert-token must be one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"

    def post(self, content: Any) -> None:
        """A redirect is an error, since following it would hand the credentials on."""
        link = (
            http.client.HTTPSConnection(
                self._host, self._port, timeout=_TIMEOUT_SECONDS, context=self._tls
            )
            if self._tls
            else http.client.HTTPConnection(self._host, self._port, timeout=_TIMEOUT_SECONDS)
        )
        try:
            link.request("POST", self._target, json.dumps(content).encode(), self._headers)
            status = link.getresponse().status
        except OSError as error:
            raise PostError(error.strerror or type(error).__name__) from None
        except http.client.HTTPException as error:
            raise PostError(type(error).__name__) from None
        finally:
            link.close()
        if not 200 <= status < 300:
            raise PostError(f"it answers {status}", is_refusal=400 <= status < 500)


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
