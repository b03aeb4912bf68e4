# Moves a server's clocks, for the limits that are too long to wait for.
apt_install libfaketime
