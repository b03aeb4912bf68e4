# Other makers of keys, and real runtimes for `run`.
apt_install openssh-client openssl util-linux default-jre-headless
# A smart card in software, and what a security key in software is built with.
apt_install softhsm2 opensc libssl-dev gcc
command -v node >/dev/null || apt_install nodejs npm
