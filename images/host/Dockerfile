# A lab's host or LAN. Build the router first: docker build -t phloem-host images/host
ARG BASE=debian:trixie-slim
ARG ROUTER=phloem

FROM $ROUTER AS router

FROM $BASE
RUN apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ethtool iproute2 iputils-ping tcpdump wireguard-tools && \
    rm -rf /var/lib/apt/lists/* /var/cache/apt/*
COPY --from=router /usr/local/bin/phloem /usr/local/bin/
LABEL org.opencontainers.image.title="Phloem lab host"
# As a container's first process, sleep would ignore SIGTERM.
STOPSIGNAL SIGKILL
CMD ["sleep", "infinity"]
