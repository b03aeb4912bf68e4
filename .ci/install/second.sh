# What the second verifier imports.
pip_install -r ledger-format/second-verifier/requirements.txt
