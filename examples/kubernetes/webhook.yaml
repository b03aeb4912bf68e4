# Apply this once Lazaret's pods are ready. For CA_BUNDLE, put the authority of their certificate: PEM, in base64.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata: {name: lazaret}
webhooks:
  - name: admission.lazaret.example
    clientConfig:
      service: {namespace: lazaret, name: lazaret, path: /admission/production}
      caBundle: CA_BUNDLE
    admissionReviewVersions: [v1]
    sideEffects: NoneOnDryRun
    failurePolicy: Fail
    timeoutSeconds: 10
    # Lazaret, and the network and DNS that it needs, must be able to start while it is down.
    # Add your network's namespace if it has its own, such as kube-flannel or calico-system.
    # Nothing in these is checked, so let only the cluster's administrators write there.
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [lazaret, kube-system]}
    # Finalizers come off a deleted object by an update, which must work while Lazaret is down too.
    matchConditions:
      - name: changes-more-than-metadata
        expression: >-
          request.operation != 'UPDATE' || !has(object.spec) || !has(oldObject.spec) || object.spec != oldObject.spec
    rules:
      - operations: [CREATE, UPDATE]
        apiGroups: [""]
        apiVersions: [v1]
        resources: [pods, pods/ephemeralcontainers, podtemplates, replicationcontrollers]
      - operations: [CREATE, UPDATE]
        apiGroups: [apps]
        apiVersions: [v1]
        resources: [daemonsets, deployments, replicasets, statefulsets]
      - operations: [CREATE, UPDATE]
        apiGroups: [batch]
        apiVersions: [v1]
        resources: [cronjobs, jobs]
