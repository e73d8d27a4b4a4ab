# Only for a stream that one worker cannot keep up with: see docs/scaling.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: triest-relay
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: triest
      app.kubernetes.io/component: relay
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
        - name: relay
          image: triest:0.1.0
          args:
            - relay
            - --topic=edges
            - --to=edges-packed
            - --kafka-config=/etc/triest/kafka.properties
            - --http-port=9464
            - --log-format=json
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
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {cpu: "2", memory: 768Mi}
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
  name: triest-relay
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: triest
      app.kubernetes.io/component: relay
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: triest-relay
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: triest-relay}
  minReplicas: 2
  maxReplicas: 8  # Relays beyond the number of partitions have nothing to do.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
