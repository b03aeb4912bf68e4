# Two followers of your ledger, which answer the API server. docs/kubernetes.md says which secrets they need.
apiVersion: v1
kind: Namespace
metadata:
  name: lazaret
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Some clusters allow this priority only in a namespace that has a quota for it.
apiVersion: v1
kind: ResourceQuota
metadata: {name: lazaret, namespace: lazaret}
spec:
  hard: {pods: "10"}
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [system-cluster-critical]}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: lazaret, namespace: lazaret}
data:
  server.toml: |
    [admission.production]
    consumer = "production"
    require_digest = false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: lazaret, namespace: lazaret}
spec:
  replicas: 2
  selector:
    matchLabels: {app: lazaret}
  template:
    metadata:
      labels: {app: lazaret}
    spec:
      automountServiceAccountToken: false
      priorityClassName: system-cluster-critical
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: lazaret}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # The copy of the ledger is new in each pod, and so must be given the API server's token.
        - name: token
          image: &image registry.example.org/lazaret:0.1.0
          args: [token, adopt, /etc/lazaret-tokens/tokens.json, --ledger, /data/copy]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tokens, mountPath: /etc/lazaret-tokens, readOnly: true}
      containers:
        - name: lazaret
          image: *image
          args:
            - serve
            - --ledger=/data/copy
            - --follow=$(SOURCE)
            - --config=/etc/lazaret/server.toml
            - --listen=0.0.0.0:8470
            - --tls-cert=/etc/lazaret-tls/tls.crt
            - --tls-key=/etc/lazaret-tls/tls.key
          envFrom:
            - secretRef: {name: lazaret-source}
          ports:
            - {name: https, containerPort: 8470}
          # A follower with no fresh head is not ready, so the other one is asked.
          readinessProbe:
            httpGet: {scheme: HTTPS, path: /readyz, port: https}
            periodSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext: *confined
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/lazaret, readOnly: true}
            - {name: tls, mountPath: /etc/lazaret-tls, readOnly: true}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: config, configMap: {name: lazaret}}
        - {name: tls, secret: {secretName: lazaret-tls}}
        - {name: tokens, secret: {secretName: lazaret-tokens}}
---
apiVersion: v1
kind: Service
metadata: {name: lazaret, namespace: lazaret}
spec:
  selector: {app: lazaret}
  ports:
    - {name: https, port: 443, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: lazaret, namespace: lazaret}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app: lazaret}
