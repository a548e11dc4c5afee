FROM python:3.11-slim

# Kernels are compiled for the processor that builds the image. On another they are compiled again
# at the first start, so this folder stays writable.
ENV NUMBA_CACHE_DIR=/home/kovan/kernels

COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src
RUN useradd --create-home --uid 1000 kovan
USER kovan
WORKDIR /home/kovan
RUN python -m kovan.warm

EXPOSE 8000
# It refuses to start without KOVAN_API_KEYS, unless KOVAN_ALLOW_OPEN_NETWORK is set.
CMD ["kovan", "serve", "--host", "0.0.0.0", "--port", "8000"]
