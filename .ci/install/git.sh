# One way of installing the binary is from a git repository.
command -v git >/dev/null || apt_install git
