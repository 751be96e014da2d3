# packaging/release prepares the context: base/ has glibc and the CA roots, and shell/ has BusyBox,
# all from Debian's packages.
FROM scratch
COPY base/ /
COPY shell/ /
COPY lanyard-agent/lanyard-agent start-agent /usr/local/bin/
COPY lanyard-agent/LICENSE-* lanyard-agent/THIRD-PARTY-NOTICES /usr/share/doc/lanyard-agent/
COPY --chown=65532:65532 --chmod=700 state/lanyard-agent/ /var/lib/

ARG VERSION
ARG REVISION
LABEL org.opencontainers.image.title=lanyard-agent \
      org.opencontainers.image.description="Runs a directory of scripts for a Lanyard hub" \
      org.opencontainers.image.version=$VERSION \
      org.opencontainers.image.revision=$REVISION

# XDG_STATE_HOME puts the credential file in the volume. Unlike LANYARD_CREDENTIAL_FILE, it gives way
# to a token and secret in the environment.
ENV PATH=/usr/local/bin:/usr/bin:/bin \
    XDG_STATE_HOME=/var/lib
USER 65532:65532
WORKDIR /var/lib/lanyard-agent
VOLUME /var/lib/lanyard-agent
ENTRYPOINT ["start-agent"]
CMD ["run", "--commands", "/etc/lanyard-agent/commands", "--spool", "/var/lib/lanyard-agent/spool"]
