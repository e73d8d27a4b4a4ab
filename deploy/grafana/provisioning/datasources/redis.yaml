# Needs the plugin redis-datasource. compose.yaml makes the read-only user.
apiVersion: 1
datasources:
  - name: triest
    uid: triest-redis
    type: redis-datasource
    access: proxy
    url: $TRIEST_GRAFANA_REDIS
    jsonData:
      client: standalone
      acl: true
      user: viewer
    secureJsonData:
      password: $TRIEST_GRAFANA_PASSWORD
