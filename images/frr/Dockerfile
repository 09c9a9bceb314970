# A lab's FRR node: docker build -t phloem-frr images/frr
#
# BASE may be an image that has FRR already, with its daemons in /usr/lib/frr.
ARG BASE=debian:trixie-slim

FROM $BASE
RUN [ -x /usr/lib/frr/pimd ] || { \
      apt-get update && \
      DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends frr && \
      rm -rf /var/lib/apt/lists/* /var/cache/apt/*; }
COPY start-frr /usr/local/bin/
LABEL org.opencontainers.image.title="Phloem lab node with FRR"
ENTRYPOINT ["/bin/sh", "/usr/local/bin/start-frr"]
CMD []
