# From the project's root: docker build -f cluster/Dockerfile -t dualvol .
# A client outside the cluster needs the same minor Python: add --build-arg PYTHON=3.13, say.
ARG PYTHON=3.11
FROM python:${PYTHON}-slim

# The dependencies have a layer of their own, which a change to the source leaves as it is.
COPY pyproject.toml constraints.txt /source/
RUN cd /source \
    && python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
extras = project['optional-dependencies']; \
print(*project['dependencies'], *extras['s3'], *extras['tls'], sep=chr(10))" >requirements.txt \
    && pip install --quiet --no-cache-dir --constraint constraints.txt --requirement requirements.txt \
    && useradd --uid 10001 --create-home dualvol

COPY README.md /source/
COPY engine /source/engine
COPY pipeline /source/pipeline
RUN pip install --quiet --no-cache-dir --no-deps /source

# Kernels are compiled on first use, for the node's own processor. The manifests share this folder.
# With --build-arg KERNELS=/opt/kernels they are compiled now, for this machine's: see docs/clusters.md.
ARG KERNELS=
ENV NUMBA_CACHE_DIR=${KERNELS:-/tmp/numba}
RUN if [ -n "$KERNELS" ]; then dualvol compile && chown -R dualvol "$KERNELS"; fi
USER 10001
WORKDIR /home/dualvol
CMD ["dualvol", "--help"]
