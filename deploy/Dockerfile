# From the root of the checkout: docker build -f deploy/Dockerfile -t triest:0.1.0 .
FROM python:3.11-slim-bookworm AS base
# Code for a generic CPU runs, and is found in the cache, on whichever machine starts the image.
ENV PATH=/opt/triest/bin:$PATH \
    NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /src
# Every package of the image, for Python 3.11. To renew the pins:
#   python3.11 -m venv /tmp/pins && /tmp/pins/bin/pip install '.[chat,registry,msk]'
#   /tmp/pins/bin/pip freeze --exclude triest > deploy/image/requirements.txt
COPY deploy/image/requirements.txt ./
RUN python -m venv /opt/triest \
    && /opt/triest/bin/pip install --no-cache-dir --no-deps --only-binary :all: -r requirements.txt
COPY . ./
RUN pip install --no-cache-dir --no-deps . \
    && pip check \
    && pip uninstall --yes pip setuptools \
    && find /opt/triest/lib -type d -name tests -prune -exec rm -r {} + \
    && NUMBA_CACHE_DIR=/opt/triest/kernels python deploy/image/compile_kernels.py \
    && chmod -R a+rX /opt/triest/kernels \
    && install -m 755 deploy/image/with-kernels /opt/triest/bin/

FROM base
COPY --from=build /opt/triest /opt/triest
# Nothing here uses BLAS, which would start a thread for each core of the host.
ENV OPENBLAS_NUM_THREADS=1 \
    TRIEST_HTTP_HOST=0.0.0.0
USER 10001:10001
ENTRYPOINT ["with-kernels", "triest"]
CMD ["run"]
