# What the host guard's tests start, on scratch file systems of their own.
apt_install gcc libc6-dev perl procps python3 util-linux
