# Run `traefik --configFile=traefik.yml` in the folder that also holds traefik-routes.yml.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  mirror:
    address: 127.0.0.1:8080

providers:
  file:
    filename: traefik-routes.yml
