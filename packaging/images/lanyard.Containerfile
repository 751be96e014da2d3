# packaging/release prepares the context: base/ has glibc and the CA roots, from Debian's packages.
FROM scratch
COPY base/ /
COPY lanyard/lanyard /usr/local/bin/
COPY lanyard/LICENSE-* lanyard/THIRD-PARTY-NOTICES /usr/share/doc/lanyard/
COPY --chown=65532:65532 --chmod=700 state/lanyard/ /var/lib/

ARG VERSION
ARG REVISION
LABEL org.opencontainers.image.title=lanyard \
      org.opencontainers.image.description="A hub for fleets of agents" \
      org.opencontainers.image.version=$VERSION \
      org.opencontainers.image.revision=$REVISION

ENV PATH=/usr/local/bin \
    LANYARD_DATA_DIR=/var/lib/lanyard \
    LANYARD_LISTEN=0.0.0.0:7420
USER 65532:65532
WORKDIR /var/lib/lanyard
VOLUME /var/lib/lanyard
EXPOSE 7420
ENTRYPOINT ["lanyard"]
CMD ["serve"]
