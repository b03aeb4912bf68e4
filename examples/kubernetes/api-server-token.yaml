# For DECIDE_TOKEN, put the token that docs/kubernetes.md has you make.
apiVersion: v1
kind: Config
users:
  - name: lazaret.lazaret.svc
    user: {token: DECIDE_TOKEN}
