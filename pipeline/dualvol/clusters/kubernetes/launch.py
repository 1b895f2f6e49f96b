"""A cluster for a client in this process: `price --cluster`."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

import dask
import distributed

from dualvol.clusters.kubernetes.forwarding import forwarded
from dualvol.clusters.kubernetes.lease import Lease
from dualvol.clusters.kubernetes.lookout import Lookout, warn_if_exposed
from dualvol.clusters.kubernetes.manifest import COMM_PORT, DASHBOARD_PORT, Blueprint
from dualvol.clusters.kubernetes.namespace import Namespace, Resource
from dualvol.clusters.kubernetes.troubles import role_of
from dualvol.clusters.local import LOOPBACK
from dualvol.clusters.running import connect
from dualvol.clusters.spec import ClusterSpec
from dualvol.clusters.tls import new_certificates, security_of
from dualvol.errors import RunError
from dualvol.extras import require

_CONNECTING = 60.0  # seconds to reach a scheduler whose pod is ready


def check(spec: ClusterSpec) -> None:
    require("kr8s", "kubernetes", "kubernetes")
    Blueprint.read(spec)


@contextlib.contextmanager
def launch(spec: ClusterSpec, say: Callable[[str], None]) -> Iterator[distributed.Client]:
    blueprint = Blueprint.read(spec)
    namespace = Namespace(spec.options.get("namespace"))
    certificates = new_certificates() if spec.tls else None  # which stay off this machine's disk
    never_started = {"template": {"spec": blueprint.pod_like_scheduler(["true"])}}
    with contextlib.ExitStack() as scope:
        lease = scope.enter_context(Lease(namespace, blueprint, never_started, say))
        lease.create(blueprint.resources(certificates))
        say(f"cluster: {blueprint.name}, in the namespace {namespace.name}")
        warn_if_exposed(namespace, blueprint.labels, say)
        lookout = Lookout(namespace, blueprint.name, say, lease.since)
        pod = _ready_scheduler(lookout, spec.wait)
        address = blueprint.address
        if address is None:
            ports = forwarded(namespace.name, pod, (COMM_PORT, DASHBOARD_PORT))
            comm, dashboard = scope.enter_context(ports)
            address = f"{blueprint.protocol}://{LOOPBACK}:{comm}"
            link = {"distributed.dashboard.link": f"http://{LOOPBACK}:{dashboard}/status"}
            scope.enter_context(dask.config.set(link))
        security = None if certificates is None else security_of(certificates)
        client = scope.enter_context(connect(address, security, _CONNECTING))
        scope.enter_context(_watched(lookout, client))
        yield client


def _ready_scheduler(lookout: Lookout, wait: float) -> str:
    deadline = time.monotonic() + wait
    while time.monotonic() < deadline:
        for pod in lookout.look():
            if role_of(pod) == "scheduler" and _is_ready(pod):
                return str(pod["metadata"]["name"])
        time.sleep(lookout.pause)
    raise lookout.gave_up("the scheduler was not ready", wait)


def _is_ready(pod: Resource) -> bool:
    conditions = pod["status"].get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


@contextlib.contextmanager
def _watched(lookout: Lookout, client: distributed.Client) -> Iterator[None]:
    """A fatal trouble closes the client, which ends the run, and is then given as the cause."""
    stop = threading.Event()
    causes = list[RunError]()

    def watch() -> None:
        try:
            while not stop.wait(lookout.pause):
                lookout.look()
        except RunError as cause:
            causes.append(cause)
            client.close()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    except Exception:
        stop.set()
        thread.join()
        if causes:
            raise causes[0] from None
        lookout.look()  # the scheduler may just have died
        raise
    finally:
        stop.set()
    for cause in causes:  # a batch goes on to its table
        lookout.tell(str(cause))
