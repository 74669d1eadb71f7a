# From the top of the checkout: docker build -f docker/Dockerfile -t pdectl .
# Any Debian or Ubuntu base will do that has conda, mamba or micromamba, and root as its user.
ARG BASE=docker.io/condaforge/miniforge3
FROM ${BASE}

# EGL for the report's pictures, GLU and X libraries for gmsh.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri libopengl0 \
        libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
 && rm -rf /var/lib/apt/lists/*

# Leave this empty on a platform for which PyPI has no gmsh.
ARG EXTRAS=gmsh
COPY . /opt/pdectl/source
RUN cd /opt/pdectl/source \
 && CONDA_PKGS_DIRS=/tmp/packages PIP_NO_CACHE_DIR=1 .ci/install /opt/pdectl/venv mpich "$EXTRAS" \
 && rm -rf /tmp/packages \
 && useradd --uid 1000 --non-unique pdectl \
 && install -d -o pdectl /case

# Caches go under HOME, which must be writable for whichever user `docker run --user` names.
ENV PATH=/opt/pdectl/venv/bin:$PATH HOME=/tmp OMP_NUM_THREADS=1
USER pdectl
WORKDIR /case
CMD ["pdectl", "--help"]
