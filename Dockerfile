# The full image has the compiler that crcmod's C extension needs.
ARG BUILD_BASE=python:3.11-bookworm
ARG RUN_BASE=python:3.11-slim-bookworm

FROM $BUILD_BASE AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY cbtc_ci_link cbtc_ci_link
COPY config config
COPY systemd systemd
RUN python -m venv /opt/cbtc-ci-link \
    && /opt/cbtc-ci-link/bin/pip install --no-cache-dir ".[monitor,sheets]" \
    && /opt/cbtc-ci-link/bin/python -c "import crcmod._crcfunext"

FROM $RUN_BASE
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin cbtc-ci-link \
    && install -d -o cbtc-ci-link -g cbtc-ci-link -m 0750 /run/cbtc-ci-link /var/lib/cbtc-ci-link
COPY --from=build /opt/cbtc-ci-link /opt/cbtc-ci-link
ENV PATH=/opt/cbtc-ci-link/bin:$PATH RUNTIME_DIRECTORY=/run/cbtc-ci-link XDG_STATE_HOME=/var/lib/cbtc-ci-link
USER 10001:10001
# Healthy means that the daemon answers. A safe link is the neighbour's or the network's trouble, and no cause to restart.
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["cbtc-ci-link", "status"]
ENTRYPOINT ["cbtc-ci-link"]
CMD ["run", "/etc/cbtc-ci-link/station.yaml"]
