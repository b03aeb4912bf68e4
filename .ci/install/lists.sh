# Real writers of the files that the list and guard tests read, and a validator for ARW's schemas.
apt_install b3sum dnsmasq-base libarchive-tools
pip_install openpyxl==3.1.5 jsonschema==4.26.0
