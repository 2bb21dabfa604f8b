"""numba's cache on disk, made safe: an entry that cannot be trusted is compiled again, and a failure to save is let be.

numba itself runs whatever machine code it finds. It also writes an index before the code that it names, so a full
disk can leave a new index that points to code from an older source.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


class _SealedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each entry says what it was compiled from and for, and has a checksum."""

    def load(self, key: object) -> object:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, sealed = super().load(key) or (None, b"")
            if checksum == hashlib.sha256(sealed).digest():
                origin, code = pickle.loads(sealed)
                if origin == self._origin(key):
                    return code
        return None

    def save(self, key: object, code: object) -> None:
        try:
            self._load_index()
        except Exception:
            self.flush()
        sealed = dumps((self._origin(key), code))
        super().save(key, (hashlib.sha256(sealed).digest(), sealed))

    def _origin(self, key: object) -> tuple[object, ...]:
        return self._version, self._source_stamp, key


class SafeCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object], sources: list[Path]) -> None:
        super().__init__(function)
        # numba would watch only the function's own file, and so run stale copies of its helpers.
        stamp = tuple((file.stat().st_mtime, file.stat().st_size) for file in sources)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, code)
