# Any Debian-based image will do. One that lacks Python 3.11 or later gets Debian's.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS base
RUN command -v python3 >/dev/null || { \
        apt-get update && \
        apt-get install -y --no-install-recommends ca-certificates python3 python3-venv && \
        rm -rf /var/lib/apt/lists/*; }
# Bytecode that goes by a file's time is stale once a builder has rounded that, and a read-only root
# cannot keep what is compiled again. Python's own images ship none at all.
RUN python3 -m compileall -qq -f -j 0 --invalidation-mode unchecked-hash \
    -x '/(test|site-packages|lib2to3|idlelib)/' \
    "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

FROM base AS build
RUN python3 -m venv /opt/bmdr
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY server server
COPY client client
COPY training training
COPY cli cli
# Behind a proxy or a private index, pass pip's settings and authority as these optional secrets.
RUN --mount=type=secret,id=pip_conf,target=/etc/pip.conf \
    --mount=type=secret,id=ca_bundle,target=/run/secrets/ca_bundle \
    if [ -s /run/secrets/ca_bundle ]; then export PIP_CERT=/run/secrets/ca_bundle; fi && \
    /opt/bmdr/bin/pip install --no-cache-dir --no-compile --only-binary :all: -c constraints.txt .
RUN /opt/bmdr/bin/python -m compileall -qq -f -j 0 --invalidation-mode unchecked-hash /opt/bmdr/lib
RUN NUMBA_CACHE_DIR=/tmp/host /opt/bmdr/bin/python -m bmdr_server.precompile /opt/bmdr/kernels && \
    mkdir -p /opt/bmdr/kernels

FROM base
LABEL org.opencontainers.image.title="bmdr" \
    org.opencontainers.image.version="0.5.0" \
    org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /opt/bmdr /opt/bmdr
COPY deploy/healthcheck /opt/bmdr/bin/healthcheck
# A CPU that the shipped kernels do not suit compiles its own into /tmp, on first start.
ENV PATH=/opt/bmdr/bin:$PATH \
    BMDR_KERNELS=/opt/bmdr/kernels \
    BMDR_LISTEN=0.0.0.0:50051 \
    BMDR_METRICS_LISTEN=0.0.0.0:9464 \
    NUMBA_CACHE_DIR=/tmp/kernels \
    PYTHONDONTWRITEBYTECODE=1
USER 65532:65532
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["healthcheck"]
ENTRYPOINT ["bmdr"]
CMD ["serve"]
