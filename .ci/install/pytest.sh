# The runner of the system tests.
pip_install pytest==9.2.0 pytest-xdist==3.9.0
