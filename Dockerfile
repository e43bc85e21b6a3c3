# The BIDS App. See docs/install.md.
# .ci/package runs the RUN and ENTRYPOINT lines below outside a container, so keep their paths
# relative to WORKDIR, or under it.
FROM python:3.11-slim-bookworm

WORKDIR /opt/nipype_spn
COPY . source
RUN python3 -m venv venv \
    && venv/bin/pip install --quiet --no-cache-dir --constraint source/constraints.txt ./source \
    && install -m 755 source/container-entry.sh entry \
    && rm -r source

ENV PATH=/opt/nipype_spn/venv/bin:$PATH
WORKDIR /tmp
ENTRYPOINT ["/opt/nipype_spn/entry", "nipype-spn"]
