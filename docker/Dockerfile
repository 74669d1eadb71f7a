# From the top of the checkout: docker build -f docker/Dockerfile -t pdectl .
# Any Debian or Ubuntu base for x86-64 will do whose python3 is 3.12 or newer.
ARG BASE=docker.io/library/debian:13-slim
FROM ${BASE}

# A compiler for the forms, EGL for the report's pictures, GLU and X libraries for gmsh.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
        libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri libopengl0 \
        libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
 && rm -rf /var/lib/apt/lists/*

COPY . /opt/pdectl/source
RUN python3 -m venv /opt/pdectl/venv \
 && /opt/pdectl/venv/bin/pip install --no-cache-dir \
        --constraint /opt/pdectl/source/constraints.txt '/opt/pdectl/source[gmsh]' \
 && useradd --uid 1000 --non-unique pdectl \
 && install -d -o pdectl /case

# Caches go under HOME, which must be writable for whichever user `docker run --user` names.
ENV PATH=/opt/pdectl/venv/bin:$PATH HOME=/tmp OMP_NUM_THREADS=1
USER pdectl
WORKDIR /case
CMD ["pdectl", "--help"]
