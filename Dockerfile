FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY service service
ARG EXTRAS=embed,registry
RUN python -m venv /opt/sievestream \
    && /opt/sievestream/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
# A named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --no-create-home sievestream \
    && install -d -o sievestream /var/lib/sievestream /var/cache/huggingface
COPY --from=build /opt/sievestream /opt/sievestream
# ONNX Runtime, which --embed uses, would otherwise report its use to its makers.
ENV PATH=/opt/sievestream/bin:$PATH \
    HF_HOME=/var/cache/huggingface \
    ORT_DISABLE_TELEMETRY=1 \
    SIEVESTREAM_DATA_DIR=/var/lib/sievestream \
    SIEVESTREAM_HTTP=0.0.0.0:6066
USER 10001
WORKDIR /var/lib/sievestream
EXPOSE 6066
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:6066/readyz')"]
# With no shell in between, SIGTERM reaches the service, which finishes its batch and exits.
ENTRYPOINT ["sievestream"]
CMD ["run"]
