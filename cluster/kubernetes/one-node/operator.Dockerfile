# The dask operator, from its wheel.
FROM python:3.11-slim
COPY constraints.txt /
RUN pip install --quiet --no-cache-dir --constraint /constraints.txt dask-kubernetes \
    && useradd --uid 1000 dask
USER 1000
ENTRYPOINT ["kopf", "run", "-m", "dask_kubernetes.operator.controller"]
