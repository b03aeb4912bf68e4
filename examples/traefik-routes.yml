# Stands in front of a mirror's own server, asking Lazaret about every request.
# Put a token with the role `decide` in place of GATE_TOKEN.
#
# Leave `trustForwardHeader` false, or a client can choose the path that is judged.
http:
  routers:
    npm:
      rule: PathPrefix(`/npm/`)
      middlewares: [add-token, npm-gate, drop-token]
      service: mirror
    pypi:
      rule: PathPrefix(`/pypi/`)
      middlewares: [add-token, pypi-gate, drop-token]
      service: mirror
    cargo:
      rule: PathPrefix(`/cargo/`)
      middlewares: [add-token, cargo-gate, drop-token]
      service: mirror

  middlewares:
    # The token has a header of its own, so a client's Authorization reaches the mirror.
    add-token:
      headers:
        customRequestHeaders:
          X-Lazaret-Token: GATE_TOKEN
          # A client must not name the actor. For its address, give the gate actor_header = "X-Forwarded-For".
          # For a login name, add a basicAuth middleware with `headerField: X-Remote-User` after this one.
          X-Remote-User: ""
    drop-token:
      headers:
        customRequestHeaders:
          X-Lazaret-Token: ""
    npm-gate:
      forwardAuth:
        address: http://127.0.0.1:8470/gate/forward-npm
        trustForwardHeader: false
    pypi-gate:
      forwardAuth:
        address: http://127.0.0.1:8470/gate/forward-pypi
        trustForwardHeader: false
    cargo-gate:
      forwardAuth:
        address: http://127.0.0.1:8470/gate/forward-cargo
        trustForwardHeader: false

  services:
    mirror:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8081
