# Each registry's own code for ordering versions. pytest brings Python's `packaging`.
apt_install ruby default-jre-headless libmaven3-core-java
npm install --silent --ignore-scripts --prefix "$CI_TOOLS/semver" semver@7.7.2
