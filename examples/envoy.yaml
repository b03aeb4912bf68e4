# Stands in front of a mirror's own server, asking Lazaret about every request.
# Put a token with the role `decide` in place of GATE_TOKEN.
#
# Every route must enable its gate. Leave `failure_mode_allow` false, or stopping Lazaret allows everything.
static_resources:
  listeners:
  - address:
      socket_address: { address: 127.0.0.1, port_value: 8080 }
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: mirror
          route_config:
            virtual_hosts:
            - name: mirror
              domains: ["*"]
              routes:
              - match: { prefix: /npm/ }
                route: { cluster: mirror, timeout: 0s }
                typed_per_filter_config:
                  npm-gate: &enabled
                    "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig
                    config: {}
              - match: { prefix: /pypi/ }
                route: { cluster: mirror, timeout: 0s }
                typed_per_filter_config:
                  pypi-gate: *enabled
              - match: { prefix: /cargo/ }
                route: { cluster: mirror, timeout: 0s }
                typed_per_filter_config:
                  cargo-gate: *enabled
          http_filters:
          - name: npm-gate
            disabled: true
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              failure_mode_allow: false
              http_service:
                path_prefix: /gate/envoy-npm
                server_uri: &lazaret { uri: lazaret, cluster: lazaret, timeout: 10s }
                authorization_request: &token
                  headers_to_add:
                  - { key: authorization, value: Bearer GATE_TOKEN }
                  # The actor, for a gate with actor_header = "X-Remote-User".
                  - { key: x-remote-user, value: "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%" }
          - name: pypi-gate
            disabled: true
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              failure_mode_allow: false
              http_service:
                path_prefix: /gate/envoy-pypi
                server_uri: *lazaret
                authorization_request: *token
          - name: cargo-gate
            disabled: true
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              failure_mode_allow: false
              http_service:
                path_prefix: /gate/envoy-cargo
                server_uri: *lazaret
                authorization_request: *token
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
  - name: lazaret
    load_assignment:
      cluster_name: lazaret
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              socket_address: { address: 127.0.0.1, port_value: 8470 }
  - name: mirror
    load_assignment:
      cluster_name: mirror
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              socket_address: { address: 127.0.0.1, port_value: 8081 }
