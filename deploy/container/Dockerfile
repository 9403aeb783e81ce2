# From the top of the checkout: docker build -f deploy/container/Dockerfile -t fusiond .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY fusiond fusiond
COPY sensor_sim sensor_sim
RUN python -m venv /opt/fusiond \
    && /opt/fusiond/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/fusiond /opt/fusiond
RUN useradd --uid 9469 --no-create-home fusiond \
    && install -d -o fusiond -g fusiond /var/lib/fusiond /var/cache/fusiond
# The estimator is compiled for the processor that runs it: on the first start, not in the image.
ENV PATH=/opt/fusiond/bin:$PATH \
    STATE_DIRECTORY=/var/lib/fusiond \
    NUMBA_CACHE_DIR=/var/cache/fusiond \
    MPLCONFIGDIR=/var/cache/fusiond
USER 9469
VOLUME ["/var/lib/fusiond", "/var/cache/fusiond"]
EXPOSE 9469
HEALTHCHECK --start-period=5m CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1:9469', timeout=5); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["fusiond"]
CMD ["run", "/etc/fusiond/site.toml"]
