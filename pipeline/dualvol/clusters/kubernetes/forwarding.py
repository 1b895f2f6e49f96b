"""Forwards ports of this machine's loopback to a pod.

It has a thread and a session of its own. kr8s closes a session's connections whenever it renews a
token. And from Python 3.12 its forwarder waits for every connection to end, which a dashboard's
tab never does, so here they are cut first.
"""

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Iterator, Sequence

from dualvol.clusters.local import LOOPBACK
from dualvol.errors import RunError

_POLL = 0.1  # seconds between looks at whether to stop
_CLOSING = 5.0  # seconds, after which the thread is left to end with the process


@contextlib.contextmanager
def forwarded(namespace: str, pod: str, ports: Sequence[int]) -> Iterator[list[int]]:
    """The local port for each of the pod's."""
    opened: concurrent.futures.Future[list[int]] = concurrent.futures.Future()
    stop = threading.Event()

    def serve() -> None:
        try:
            asyncio.run(_forward(namespace, pod, ports, opened, stop))
        except Exception as error:
            if not opened.done():
                opened.set_exception(RunError(f"cannot forward a port to {pod}: {error}"))

    thread = threading.Thread(target=serve, name="dualvol-forwarding", daemon=True)
    thread.start()
    try:
        yield opened.result()
    finally:
        stop.set()
        thread.join(_CLOSING)


async def _forward(
    namespace: str,
    name: str,
    ports: Sequence[int],
    opened: concurrent.futures.Future[list[int]],
    stop: threading.Event,
) -> None:
    import kr8s.asyncio

    # A connection that breaks is reported by whoever was using it.
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    api = await kr8s.asyncio.api()
    pod = await kr8s.asyncio.objects.Pod.get(name, namespace=namespace, api=api)
    async with contextlib.AsyncExitStack() as scope:
        forwards = [pod.portforward(port, "auto", address=LOOPBACK) for port in ports]
        opened.set_result([await scope.enter_async_context(each) for each in forwards])
        while not stop.is_set():
            await asyncio.sleep(_POLL)
        for forward in forwards:
            for server in forward.servers:
                server.close()
        for connection in asyncio.all_tasks() - {asyncio.current_task()}:
            connection.cancel()
