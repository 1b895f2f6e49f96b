# From the project's root: docker build -f cluster/Dockerfile -t dualvol .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md /source/
COPY engine /source/engine
COPY pipeline /source/pipeline
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3,tls]" \
    && rm -r /source \
    && useradd --uid 10001 --create-home dualvol

# Kernels are compiled on first use, for the node's own processor.
ENV NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /home/dualvol
CMD ["dualvol", "--help"]
