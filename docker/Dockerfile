# From the repository's root: docker build -f docker/Dockerfile -t gsr-stream .
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# With no network, put wheels in docker/wheels and pass --no-index.
ARG PIP_OPTIONS=
COPY . /src
RUN python3 -m venv /opt/gsr \
 && /opt/gsr/bin/pip install --no-cache-dir ${PIP_OPTIONS} --find-links /src/docker/wheels \
        -c /src/constraints.txt '/src[avro,otlp,protobuf]'
# Python runs the imports in a .pth file whenever it starts.
RUN cd /opt/gsr/lib/python3*/site-packages \
 && python3 -c "import shutil; shutil.copy('/src/docker/choose_kernels.py', '.')" \
 && echo "import choose_kernels; choose_kernels.choose()" > choose_kernels.pth

FROM ${BASE}
COPY --from=build /opt/gsr /opt/gsr
ENV PATH=/opt/gsr/bin:$PATH GSR_STATE_DIR=/state
RUN mkdir -p /state /var/cache/gsr && chown 10001:0 /state /var/cache/gsr \
 && python -c "import os; os.chmod('/state', 0o775)"  # OpenShift runs any uid in group 0
USER 10001:10001
# Compile the kernels for each kind of processor.
RUN python -m choose_kernels
VOLUME /state
HEALTHCHECK --start-period=60s CMD ["python", "-m", "dataflows.cli.healthcheck"]
# The exec form makes the job process 1, so `docker stop` reaches it.
ENTRYPOINT ["gsr"]
CMD ["run"]
