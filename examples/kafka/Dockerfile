# UNTESTED: no test of this project builds or runs this image.
#
#   docker build -f examples/kafka/Dockerfile -t streamclean .
#   docker run --env-file secrets.env -v "$PWD/adult.table:/adult.table:ro" streamclean \
#       --bootstrap kafka:9092 --input raw --output repaired --dead-letter dead \
#       --group cleaners --table /adult.table
#
# secrets.env holds lines such as STREAMCLEAN_CLIENT_SASL_PLAIN_PASSWORD=...
# To let Prometheus in from outside the container, add --metrics 0.0.0.0:9464.
FROM python:3.11-slim

COPY pyproject.toml README.md /source/
COPY streamclean /source/streamclean
COPY connectors /source/connectors
RUN pip install --no-cache-dir "/source[confluent,registry]" && rm -r /source

USER 65534
HEALTHCHECK --start-period=60s CMD ["python", "-c", \
    "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/health', timeout=5)"]
# In this form there is no shell, so SIGTERM reaches the worker and it finishes its batch.
ENTRYPOINT ["streamclean", "kafka", "run", "--client", "confluent", "--metrics", "9464"]
