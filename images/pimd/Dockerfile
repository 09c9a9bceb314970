# A lab's node with troglobit pimd: docker build -t phloem-pimd images/pimd
ARG BASE=debian:trixie-slim

FROM $BASE
RUN apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends iproute2 pimd && \
    rm -rf /var/lib/apt/lists/* /var/cache/apt/*
COPY start-pimd /usr/local/bin/
LABEL org.opencontainers.image.title="Phloem lab node with troglobit pimd"
ENTRYPOINT ["/bin/sh", "/usr/local/bin/start-pimd"]
