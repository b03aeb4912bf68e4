# The linters for Python.
pip_install mypy==2.5.0 ruff==0.17.8
