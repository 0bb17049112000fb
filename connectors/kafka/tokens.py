"""Token logins: `oauth_cb` names a function of the user's, as `module:function`."""

import pkgutil
import threading
import time
from collections.abc import Mapping
from typing import Any

from connectors.errors import UserError, log

_RETRY_SECONDS = 10.0
# AWS's signer gives its expiry in milliseconds. In seconds, this would be the year 5138.
_LEAST_MILLISECONDS = 1e11


class TokenSource:
    """Wraps the user's function for librdkafka, so that its errors end in no traceback.

    No message repeats what the function returned or raised, since that may hold a secret.
    """

    def __init__(self, name: str, settings: Mapping[str, str]) -> None:
        self._name, self._lock = name, threading.Lock()
        try:
            self._function = pkgutil.resolve_name(name)
        except Exception as error:  # importing runs the user's code
            cause = error if isinstance(error, ImportError | AttributeError) else "it is no name"
            raise UserError(
                f"cannot load the function in oauth_cb ({cause}): give module:function, with the "
                "module installed or on PYTHONPATH"
            ) from None
        self._token = self._fetch(settings.get("sasl.oauthbearer.config"))
        self._fetched_at = time.time()

    def __call__(self, config: str | None) -> tuple[Any, ...]:
        """All clients share a token for the first half of its life."""
        with self._lock:
            token, expiry, *rest = self._token
            if time.time() < (self._fetched_at + expiry) / 2:
                return self._token
            try:
                self._token, self._fetched_at = self._fetch(config), time.time()
            except UserError as error:
                log.warning("%s", error)
                # The old token may still be valid.
                return token, time.time() + _RETRY_SECONDS, *rest
            return self._token

    def _fetch(self, config: str | None) -> tuple[Any, ...]:
        try:
            answer = self._function(config)
        except Exception as error:
            raise UserError(
                f"oauth_cb {self._name} raised {type(error).__name__}: check the token service"
            ) from None
        match answer:
            case [str() as token, int() | float() as expiry, *rest]:
                expiry /= 1000 if expiry > _LEAST_MILLISECONDS else 1
                if expiry > time.time():
                    return token, expiry, *rest
        raise UserError(
            f"oauth_cb {self._name} must return a token and its expiry, in seconds or "
            "milliseconds since 1970"
        )
