# Build from the top of the project: docker build -f docker/Dockerfile -t copulastream .

# Any image with glibc and Python 3.11 or later that can make a virtual environment.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
ARG EXTRAS=kafka
ARG PIP_OPTIONS=""
COPY pyproject.toml README.md LICENSE /source/
COPY core /source/core
COPY wire /source/wire
COPY client /source/client
COPY server /source/server
COPY cli /source/cli
# The image drops tests, headers, and Arrow's network clients, then checks that the rest still loads.
RUN python3 -m venv /opt/copulastream \
 && /opt/copulastream/bin/pip install --no-cache-dir --no-compile ${PIP_OPTIONS} "/source[${EXTRAS}]" \
 && /opt/copulastream/bin/pip uninstall --yes pip setuptools \
 && cd /opt/copulastream/lib/python3*/site-packages \
 && rm -rf numba/tests numba/cuda/tests pyarrow/include pyarrow/src pyarrow/tests zstandard/_cffi* \
    pyarrow/*flight* pyarrow/libarrow_azure* pyarrow/libarrow_gcs* pyarrow/libarrow_s3* \
 && find numpy -name tests -type d -prune -exec rm -rf {} + \
 && python3 -m compileall -q --invalidation-mode unchecked-hash . \
 && /opt/copulastream/bin/python -c "import pyarrow.compute, pyarrow.csv, pyarrow.dataset, pyarrow.json, pyarrow.parquet, zstandard"
COPY --chmod=755 docker/with-kernels /opt/copulastream/bin/

# Layers keep whole seconds, and older releases of Numba drop a kernel whose file has another time.
# Then compile for any processor of this architecture, and again for the level of the builder's.
ENV NUMBA_CACHE_DIR=/opt/copulastream/kernels
RUN find /opt/copulastream -path '*/copulastream/kernels/*.py' -exec touch -d @0 {} + \
 && NUMBA_CPU_NAME=generic /opt/copulastream/bin/python -m copulastream.kernels \
 && /opt/copulastream/bin/with-kernels /opt/copulastream/bin/python -m copulastream.kernels \
 && chmod -R a+rX "${NUMBA_CACHE_DIR}"

FROM ${BASE}
COPY --from=build /opt/copulastream /opt/copulastream
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /state --shell /usr/sbin/nologin copulastream \
 && install -d -o 10001 -g 10001 /state
ENV PATH=/opt/copulastream/bin:${PATH} \
    NUMBA_CACHE_DIR=/opt/copulastream/kernels \
    COPULASTREAM_PROBE=127.0.0.1:7199
USER 10001:10001
WORKDIR /state
EXPOSE 7100 7101
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-I", "-S", "-c", \
    "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(f'http://{os.environ[\"COPULASTREAM_PROBE\"]}/healthz')"]
ENTRYPOINT ["with-kernels", "copulastream"]
CMD ["--help"]
