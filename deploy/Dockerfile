# Build from the repository's root: docker build -f deploy/Dockerfile -t epf .
FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml requirements.lock README.md ./
COPY epf_pipeline epf_pipeline
# As a constraint, the lock pins the versions and leaves out what only the tests and a cluster need.
RUN pip install --no-cache-dir --only-binary :all: --constraint requirements.lock .
RUN useradd --create-home --uid 1000 epf && install -d -o epf -g epf /lake

USER epf
WORKDIR /lake
ENV EPF_LAKE=/lake
VOLUME /lake
EXPOSE 8000

# A new lake is unhealthy until its first forecast, which has to wait for the downloads.
COPY deploy/health.py /src/health.py
HEALTHCHECK --interval=1m --timeout=20s --start-period=2h CMD ["python", "/src/health.py"]

ENTRYPOINT ["epf"]
CMD ["serve", "--host", "0.0.0.0", "--update"]
