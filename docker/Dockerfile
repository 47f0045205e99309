FROM python:3.11-slim-bookworm AS build
WORKDIR /src
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# "formats" reads every kind of file, and "all" can also `serve --milvus`. Their smaller forms, "run"
# and "milvus", lack the readers that are extras. "encoders" is "formats" with pretrained models.
ARG REQUIREMENTS=formats
COPY requirements/${REQUIREMENTS}.txt requirements.txt
RUN python -m venv /opt/spanseek \
    && /opt/spanseek/bin/pip install -r requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY client client
COPY service service
RUN /opt/spanseek/bin/pip install --no-deps --no-build-isolation .

FROM python:3.11-slim-bookworm
# A new named volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --user-group --no-create-home spanseek \
    && install -d -o spanseek -g spanseek /data /var/cache/numba /var/cache/spanseek
COPY --from=build /opt/spanseek /opt/spanseek
ENV PATH=/opt/spanseek/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/numba \
    HF_HOME=/var/cache/spanseek/models \
    SPANSEEK_CACHE_DIR=/var/cache/spanseek \
    SPANSEEK_DATA=/data \
    SPANSEEK_HOST=0.0.0.0 \
    SPANSEEK_PORT=8000
USER 10001:10001
# Compiles the kernels now. A different processor compiles them again at its first start.
RUN python -m spanseek.native.compiling
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=120s \
    CMD ["python", "-m", "spanseek.cli.health"]
ENTRYPOINT ["spanseek"]
CMD ["serve"]
