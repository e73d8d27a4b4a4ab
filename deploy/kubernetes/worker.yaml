# Two workers of one name: one holds the lease, and the other stands by. More would not go faster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: triest-worker
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: triest
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: worker
          image: triest:0.1.0
          args:
            - run
            - --topic=edges  # With relays, the topic of their --to.
            - --sample-size=1000000
            - --kafka-config=/etc/triest/kafka.properties
            - --http-port=9464
            - --log-format=json
          env:
            - name: TRIEST_REDIS_URL
              valueFrom:
                secretKeyRef: {name: triest, key: redis-url}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          # Enough for --window and --groups at this --sample-size. A worker warns if the limit may be too low.
          resources:
            requests: {cpu: "1", memory: 3Gi}
            limits: {cpu: "2", memory: 3Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: kafka, mountPath: /etc/triest, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
        - name: kafka
          secret:
            secretName: triest
            defaultMode: 0440
            items:
              - {key: kafka.properties, path: kafka.properties}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: triest-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: triest
      app.kubernetes.io/component: worker
