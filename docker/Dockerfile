# From the repository's root: docker build -f docker/Dockerfile -t gsr-stream .
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# With no network, put wheels in docker/wheels and pass --no-index.
ARG PIP_OPTIONS=
COPY . /src
RUN python3 -m venv /opt/gsr \
 && /opt/gsr/bin/pip install --no-cache-dir ${PIP_OPTIONS} --find-links /src/docker/wheels \
        -c /src/constraints.txt '/src[avro,otlp,protobuf]'

FROM ${BASE}
COPY --from=build /opt/gsr /opt/gsr
ENV PATH=/opt/gsr/bin:$PATH NUMBA_CACHE_DIR=/var/cache/gsr GSR_STATE_DIR=/state
RUN mkdir -p /state /var/cache/gsr && chown 10001:0 /state /var/cache/gsr \
 && python -c "import os; os.chmod('/state', 0o775)"  # OpenShift runs any uid in group 0
USER 10001:10001
# numba compiles for this processor. Any user can load the result, also from a read-only root.
RUN python -m dataflows.precompile
VOLUME /state
HEALTHCHECK --start-period=60s CMD ["python", "-m", "dataflows.cli.healthcheck"]
# The exec form makes the job process 1, so `docker stop` reaches it.
ENTRYPOINT ["gsr"]
CMD ["run"]
