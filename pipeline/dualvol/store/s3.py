"""The one way to an S3 server, for zarr's requests and our own.

It rides out a brief outage. Any other failure is a `ServerError`, which neither zarr nor we can
take for a missing or damaged file.
"""

import asyncio
import contextlib
import functools
import math
import random
import time
from collections.abc import Awaitable, Callable
from typing import Any

import fsspec.asyn
import fsspec.config
import s3fs

from dualvol.store.outage import ServerError
from dualvol.store.s3_faults import fault_of, reply_to

# In seconds.
_PATIENCE = 30.0  # enough for a server to restart, and well within the life of a silent lock
_FIRST_PAUSE = 0.1  # two writers' conflict is over by then
_LONGEST_PAUSE = 2.0  # so that a run goes on soon after its server does
_STALL = 60.0  # for an upload, since s3fs limits only the wait for a reply
_SLOWEST_UPLOAD = 100_000  # bytes a second: a large one gets that much longer

# When this process last gave up on each bucket. Requests soon after get one try, so that a run
# which is stopping, or the rest of a batch, does not wait all over again.
_given_up: dict[str, float] = {}


class S3Files(fsspec.asyn.AsyncFileSystem):
    """`store` is the URL that errors name. The connections are shared among all stores."""

    protocol = "s3"
    cachable = False

    def __init__(self, store: str, asynchronous: bool = False) -> None:
        super().__init__(asynchronous=asynchronous)
        self._store = store
        self._bucket = store.split("/")[2]
        self._s3 = _without_retries(asynchronous)

    async def _cat_file(self, path: str, start: Any = None, end: Any = None, **_: Any) -> bytes:
        """Only a GET can say that a file is missing. s3fs begins some reads of a part with a HEAD,
        whose 404 has no code, and so looks the same as a gateway's."""
        if start is not None or end is not None:
            part = functools.partial(self._s3._cat_file, path, start=start, end=end)
            with contextlib.suppress(FileNotFoundError):
                return bytes(await self._ask(part))
        return bytes(await self._ask(lambda: self._s3._cat_file(path)))[start:end]

    async def _exists(self, path: str, **_: Any) -> bool:
        """By a GET, for the same reason. zarr asks it only of metadata, which is small."""
        try:
            await self._cat_file(path)
        except FileNotFoundError:
            return False
        return True

    async def _info(self, path: str, **options: Any) -> Any:
        return await self._ask(lambda: self._s3._info(path, **options))

    async def _ls(self, path: str, detail: bool = True, **options: Any) -> Any:
        return await self._ask(lambda: self._s3._ls(path, detail=detail, **options))

    async def _find(self, path: str, *arguments: Any, **options: Any) -> Any:
        return await self._ask(lambda: self._s3._find(path, *arguments, **options))

    async def _rm_file(self, path: str, **_: Any) -> None:
        await self._ask(lambda: self._s3._rm_file(path))

    async def _rm(self, path: str, recursive: bool = False, *_: Any, **__: Any) -> None:
        await self._ask(lambda: self._s3._rm(path, recursive=recursive))

    async def _pipe_file(self, path: str, value: bytes, mode: str = "overwrite", **_: Any) -> None:
        tries = 0

        async def upload() -> None:
            nonlocal tries
            tries += 1
            async with asyncio.timeout(_STALL + len(value) / _SLOWEST_UPLOAD):
                await self._s3._pipe_file(path, value, mode=mode)

        try:
            await self._ask(upload)
        except OSError as error:
            status, _code = reply_to(error) or (None, None)
            if status != 412:  # s3fs knows it for FileExistsError only in AWS's words
                raise
            if tries == 1 or await self._cat_file(path) != value:  # else our own reply was lost
                raise FileExistsError(path) from None

    async def _ask(self, request: Callable[[], Awaitable[Any]]) -> Any:
        deadline = time.monotonic() + _PATIENCE
        pause = _FIRST_PAUSE
        while True:
            try:
                return await request()
            except Exception as error:
                if (fault := fault_of(error)) is None:
                    raise
            if not fault.passing or self._gives_up(deadline):
                _hush_other_requests()
                raise fault.error(self._store)  # out here, so that it has no context to leak
            await asyncio.sleep(random.uniform(0.5, 1) * pause)  # workers must not return as one
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _gives_up(self, deadline: float) -> bool:
        now = time.monotonic()
        if now < deadline and now > _given_up.get(self._bucket, -math.inf) + _PATIENCE:
            return False
        _given_up[self._bucket] = now
        return True


def _without_retries(asynchronous: bool) -> s3fs.S3FileSystem:
    """Those of s3fs and botocore multiply, to half an hour on a server that hangs."""
    users = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    config = users | {"retries": {"total_max_attempts": 1}}
    files = s3fs.S3FileSystem(
        asynchronous=asynchronous,
        use_listings_cache=False,
        config_kwargs=config,
        max_concurrency=1,  # with more, every read begins with a HEAD for the size
    )
    files.retries = 1
    return files


def _hush_other_requests() -> None:
    """zarr raises the first failure of many requests, and its loop would print all the rest."""

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not isinstance(context.get("exception"), ServerError):
            loop.default_exception_handler(context)

    loop = asyncio.get_running_loop()
    if loop.get_exception_handler() is None:
        loop.set_exception_handler(handle)
