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
    # This takes the place of a client's own Authorization header, so the mirror sees neither.
    add-token:
      headers:
        customRequestHeaders:
          Authorization: Bearer GATE_TOKEN
    drop-token:
      headers:
        customRequestHeaders:
          Authorization: ""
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
