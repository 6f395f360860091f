# From the top of the checkout: docker build -f docker/Dockerfile -t restock .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY restock restock
# constraints.txt pins every version.
# hadolint ignore=DL3013
RUN python -m venv /opt/restock && /opt/restock/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/restock /opt/restock
RUN useradd --no-log-init --uid 10001 --create-home --home-dir /var/lib/restock restock
ENV PATH=/opt/restock/bin:$PATH
USER 10001
# The state folder and the compiled kernels both land here.
WORKDIR /var/lib/restock
EXPOSE 9464
ENTRYPOINT ["restock"]
CMD ["run"]
