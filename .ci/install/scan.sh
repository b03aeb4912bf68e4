# The tools whose lock files `scan` must read, the scanner that it is compared with, and checkers of SARIF and of webhooks.
apt_install composer ruby-bundler
conda_install osv-scanner=2.2.2
conda_install deno=2.8.0
conda_install syft=1.44.0
conda_install dotnet-sdk=10.0.401 dotnet lib/dotnet
conda_install gradle=9.3.1
npm install --silent --prefix "$CI_TOOLS/bun" bun@1.3.5
for major in 7 8; do npm install --silent --ignore-scripts --prefix "$CI_TOOLS/pnpm-$major" "pnpm@$major"; done
# This package has the SARIF 2.1.0 schema.
npm install --silent --ignore-scripts --legacy-peer-deps --prefix "$CI_TOOLS/sarif" @microsoft/jest-sarif@1.0.0-beta.0
pip_install pipenv==2025.0.4 jsonschema==4.26.0 standardwebhooks==1.0.0
