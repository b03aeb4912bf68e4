apt_install openssh-client openssl util-linux default-jre-headless
command -v node >/dev/null || apt_install nodejs npm
pip_install mypy==2.5.0 pytest==9.2.0 ruff==0.17.8
