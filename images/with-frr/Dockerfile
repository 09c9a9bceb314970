# FRR for unicast and Phloem for multicast. Build phloem and phloem-frr first:
# docker build -t phloem-with-frr images/with-frr
ARG BASE=phloem-frr
ARG ROUTER=phloem

FROM $ROUTER AS router

FROM $BASE
COPY --from=router /usr/local/bin/phloem /usr/local/bin/start-phloem /usr/local/bin/
COPY --from=router /usr/share/licenses/phloem /usr/share/licenses/phloem
COPY start-with-frr check-health /usr/local/bin/
LABEL org.opencontainers.image.title="Phloem with FRR" \
      org.opencontainers.image.description="FRR routes unicast, and Phloem routes multicast"
HEALTHCHECK --interval=30s --timeout=10s CMD ["/bin/sh", "/usr/local/bin/check-health"]
ENTRYPOINT ["/bin/sh", "/usr/local/bin/start-with-frr"]
CMD ["run"]
