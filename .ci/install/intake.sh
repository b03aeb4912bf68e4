# Stigmem's own client, a checker for ARW's schemas, and an Ed25519 signer other than ours.
pip_install stigmem-py==0.9.0a12 jsonschema==4.26.0 rfc3339-validator==0.1.4 pynacl==1.6.2
