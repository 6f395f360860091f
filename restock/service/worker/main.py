"""`restock count`: a worker and its metrics, until a signal stops them."""

import os
import uuid

from prometheus_client import CollectorRegistry, disable_created_metrics, start_http_server

from restock.config import Settings
from restock.config.addresses import join_address, split_address
from restock.errors import InputError
from restock.producers.topics import ensure_topics
from restock.service import logger
from restock.service.signals import run_until_stopped, stop_on_signals
from restock.service.worker.metrics import WorkerMetrics
from restock.service.worker.worker import TOPICS, Worker


def run(settings: Settings, json_logs: bool = False) -> None:
    """Run a worker. A broker that is missing at the start is an error; later it is waited for."""
    logger.start(json_logs)
    ensure_topics(settings.kafka, TOPICS)
    metrics = WorkerMetrics()
    if settings.count.listen:
        _serve(metrics.registry, settings.count.listen)
    if not settings.count.workers:
        logger.warn("count.workers is not set; `restock run` needs it to read these summaries")
    worker = Worker(settings, settings.kafka.topic(f"count.{uuid.uuid4().hex}"), metrics)
    stop_on_signals(worker.stop)
    ended = run_until_stopped(worker.run, worker.stop)
    logger.info("stopped", **metrics.totals)
    if not ended:
        os._exit(0)  # what was not committed is read again by the next worker


def _serve(registry: CollectorRegistry, address: str) -> None:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    host, port = split_address(address)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(
            f"count.listen: {address} fails: {error.strerror}; give each worker its own"
        ) from None
    logger.info("listening", url=f"http://{join_address(host, server.server_port)}/metrics")
