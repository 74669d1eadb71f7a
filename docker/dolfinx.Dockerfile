# pdectl on the official DOLFINx image.
# From the top of the checkout: docker build -f docker/dolfinx.Dockerfile -t pdectl .
ARG BASE=docker.io/dolfinx/dolfinx:v0.11.0
FROM ${BASE}

# The image's own DOLFINx, PETSc, MPI and NumPy stay as they are.
COPY . /opt/pdectl/source
RUN python3 -m pip install --no-cache-dir /opt/pdectl/source \
 && useradd --uid 1000 --non-unique pdectl \
 && install -d -o pdectl /case

ENV HOME=/tmp OMP_NUM_THREADS=1
USER pdectl
WORKDIR /case
ENTRYPOINT []
CMD ["pdectl", "--help"]
