"""What a part needs around it to run as a process: logs, metrics and a way to stop."""

import contextlib
import gc
import logging
import os
import sys
import threading
import time

from prometheus_client import REGISTRY, disable_created_metrics, start_http_server, values

from common.running import stop_signal
from common.settings import Settings
from dosewatch import exposure, folder, headroom
from dosewatch.children import require_free
from dosewatch.install import open_store
from dosewatch.servers.nats import Cluster, Nats

_HUNG_AFTER_S = {"ingest": 120, "infer": 120, "alerts": 120, "portal": 120, "learner": 1800}
_RENEWAL_EVERY_S = 2


def begin(name: str) -> threading.Event:
    """Log to stderr as `name`. The event returned is set when the process should stop."""
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        stream=sys.stderr,
        format=f"%(asctime)s {name} %(levelname)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%SZ",
        level="WARNING",
    )
    for package in ("alerts", "common", "dosewatch", "inference", "ingest", "portal"):
        logging.getLogger(package).setLevel("INFO")
    gc.set_threshold(50_000)  # a batch makes this many objects, none in a cycle
    disable_created_metrics()  # type: ignore[no-untyped-call]
    if not _alone():  # in files named for the part, so that restarts do not pile them up
        values.ValueClass = values.MultiProcessValue(lambda: name)  # type: ignore[no-untyped-call]
    return stop_signal(_HUNG_AFTER_S.get(name))


def serve_metrics(settings: Settings) -> None:
    if _alone():
        exposure.check_internal(settings, settings.metrics_host, "Metrics")
        require_free(settings.metrics_host, settings.metrics_port, "--metrics-port")
        start_http_server(settings.metrics_port, settings.metrics_host)


def report_on_install(settings: Settings, stop: threading.Event) -> None:
    """The heartbeat and the store's metrics, which ride along with the alerts worker."""
    from dosewatch.heartbeat import keep_beating

    store = open_store(settings)
    if _alone():
        REGISTRY.register(headroom.StoreHeadroom(store))
    if url := settings.heartbeat_url:
        threading.Thread(target=keep_beating, args=(store, url, stop), daemon=True).start()


def stop_at_renewal(settings: Settings, stop: threading.Event) -> None:
    """The portal reads its certificate once, so it makes way for a successor that will."""

    def wait(renewal: exposure.Renewal) -> None:
        while not stop.wait(_RENEWAL_EVERY_S):
            if renewal.happened():
                logging.getLogger(__name__).info("Restarting with the new certificate")
                stop.set()

    if settings.tls_cert:
        threading.Thread(target=wait, args=(exposure.Renewal(settings),), daemon=True).start()


def run_broker(settings: Settings, stop: threading.Event, cluster: Cluster | None = None) -> None:
    exposure.check_public(settings)
    ports = {"--mqtt-port": settings.mqtt_port, "--websocket-port": settings.websocket_port}
    if cluster:
        exposure.check_internal(settings, settings.host, "The traffic between brokers")
        ports["--cluster-port"] = cluster.port
    with folder.claimed(settings.data) as lock:
        for flag, port in ports.items():
            if port:
                require_free(settings.host, port, flag)
        serve_metrics(settings)
        with contextlib.closing(Nats(settings, open_store(settings), lock, cluster)) as broker:
            REGISTRY.register(headroom.DiskHeadroom(settings.data, broker.jetstream))
            while not stop.wait(0.5):
                broker.tend()


def _alone() -> bool:
    """Under `up`, one port serves the metrics of all."""
    return "PROMETHEUS_MULTIPROC_DIR" not in os.environ
