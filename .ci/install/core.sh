# Other makers of keys, and real runtimes for `run`.
apt_install openssh-client openssl util-linux default-jre-headless
command -v node >/dev/null || apt_install nodejs npm
