"""numba's cache of compiled code, and a notice for when that is empty."""

import contextlib
from collections.abc import Callable, Iterator

from numba.core import caching, event


class _GivenFolder(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """NUMBA_CACHE_DIR. numba would not even read from it where it cannot write."""

    def ensure_cache_path(self) -> None:
        with contextlib.suppress(OSError):
            super().ensure_cache_path()


class _Locations(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_GivenFolder, *caching.CompileResultCacheImpl._locator_classes[1:])


class Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that also works when it is read-only. Raises `RuntimeError` if it has no place."""

    _impl_class = _Locations

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


@contextlib.contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if anything in the block is not in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        has_told = False

        def on_start(self, _: object) -> None:
            if not self.has_told:
                self.has_told = True
                tell()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
