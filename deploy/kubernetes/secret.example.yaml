# Copy this out of the checkout, fill it in and apply it; or let a secret manager make the same keys.
apiVersion: v1
kind: Secret
metadata:
  name: triest
stringData:
  redis-url: rediss://triest:PASSWORD@redis.example.com:6379
  kafka.properties: |
    bootstrap.servers=kafka.example.com:9093
    security.protocol=SASL_SSL
    sasl.mechanism=SCRAM-SHA-512
    sasl.username=triest
    sasl.password=PASSWORD
---
# Only for dashboard.yaml. docs/redis.md has the read-only user.
apiVersion: v1
kind: Secret
metadata:
  name: triest-dashboard
stringData:
  redis-url: rediss://viewer:PASSWORD@redis.example.com:6379
  token: PASSWORD  # What visitors give: 12 characters or more.
