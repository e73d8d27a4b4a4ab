# The live page, inside the cluster only: kubectl port-forward service/triest-dashboard 8080
apiVersion: apps/v1
kind: Deployment
metadata:
  name: triest-dashboard
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: triest
      app.kubernetes.io/component: dashboard
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dashboard
          image: triest:0.1.0
          args: [dashboard, --host=0.0.0.0, --port=8080]
          env:
            - name: TRIEST_REDIS_URL
              valueFrom:
                secretKeyRef: {name: triest-dashboard, key: redis-url}
            - name: TRIEST_TOKEN
              valueFrom:
                secretKeyRef: {name: triest-dashboard, key: token}
          ports:
            - {name: http, containerPort: 8080}
          # /healthz does not ask Redis, so the page stays up to say that Redis is away.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: triest-dashboard
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: triest
    app.kubernetes.io/component: dashboard
  ports:
    - {name: http, port: 8080, targetPort: http}
